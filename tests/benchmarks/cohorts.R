# The cohort models through gnm, which is what StMoMo calls: Poisson deaths, three cohorts clipped.
# Rscript cohorts.R TABLE.csv prints each model's name, seconds and deviance.
suppressMessages(library(gnm))
cells <- read.csv(commandArgs(TRUE)[1])
born <- cells$year - cells$age
cells$u <- cells$age - mean(unique(cells$age))
cells$below <- max(cells$age) - cells$age
cells <- transform(cells, x = factor(age), t = factor(year), c = factor(born), young = pmax(-u, 0))
cells <- droplevels(cells[born >= min(born) + 3 & born <= max(born) - 3, ])
models <- list(
  LC = deaths ~ -1 + x + Mult(x, t),
  CBD = deaths ~ -1 + t + t:u,
  APC = deaths ~ -1 + x + t + c,
  M6 = deaths ~ -1 + t + t:u + c,
  M7 = deaths ~ -1 + t + t:u + t:I(u^2) + c,
  M8 = deaths ~ -1 + t + t:u + c:below,
  Plat = deaths ~ -1 + x + t + t:u + t:young + c,
  `Plat-reduced` = deaths ~ -1 + x + t + t:u + c
)
fit_gnm <- function(formula, start = NULL) {
  suppressWarnings(gnm(
    formula, offset = log(cells$exposure), family = poisson, data = cells, start = start,
    verbose = FALSE
  ))
}
# The time is the shortest of three.
report <- function(name, formula, start = NULL) {
  seconds <- Inf
  for (run in 1:3) {
    seconds <- min(seconds, system.time(fit <- fit_gnm(formula, start))[["elapsed"]])
  }
  cat(name, seconds, round(deviance(fit), 2), "\n")
  invisible(fit)
}
set.seed(1)
fits <- Map(report, names(models), models)
# RH with a free cohort trend. It starts from Lee-Carter, which is not counted in its time.
report("RH", deaths ~ -1 + x + Mult(x, t) + c, c(coef(fits$LC), rep(0, nlevels(cells$c) - 1)))
