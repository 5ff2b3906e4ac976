# Table 2 of Atance and Debón (2025) on the engine of their package: gnm and auto.arima.
# Usage: Rscript table2.R SpainRegions.rda. It prints each entry's MSE, then the CPU seconds.
suppressMessages({library(gnm); library(forecast)})
options(warn = -1)
set.seed(1)
load(commandArgs(TRUE)[1])
spain <- unclass(SpainRegions)

# Start from equal b and a falling k: far quicker than gnm's random start.
# The age profile is eliminated, which is gnm's own fast path.
fit_gnm <- function(formula, cells, profile = cells$x) {
  environment(formula) <- environment()
  cells$profile <- profile
  labels <- gnm(formula, eliminate = profile, family = quasibinomial, data = cells, method = "coefNames")
  start <- ifelse(grepl("^Mult", labels), 1, NA)
  index <- grepl("^Mult.*[.]t[0-9]{4}", labels)
  start[index] <- -0.03 * (seq_len(sum(index)) - 1)
  for (attempt in 1:5) {  # gnm gives NULL when a start fails
    fit <- try(gnm(formula, eliminate = profile, weights = w, family = quasibinomial, data = cells, start = start, verbose = FALSE), TRUE)
    if (inherits(fit, "gnm")) return(fit)
    start <- NULL
  }
  stop("gnm failed")
}

# Every model is linear in its index. So the index is a cell's path over the years, and each other
# cell's forecast follows from its regression on that path.
extend <- function(eta, nahead) {
  k <- svd(eta - rowMeans(eta))$v[, 1]
  k <- k - k[1]
  ahead <- as.numeric(forecast(auto.arima(k), h = nahead)$mean)
  t(qr.solve(cbind(1, k), t(eta))) %*% rbind(1, ahead)
}

by_year <- function(values, cells) do.call(cbind, split(values, cells$t))

predict_logit <- function(model, cells, nahead) {
  if (model == "ACFM") {
    parts <- split(cells, cells$i)
    common <- fit_gnm(q ~ Mult(x, t), parts[[1]])$predictors
    future <- extend(by_year(common, parts[[1]]), nahead)
    own <- lapply(parts[-1], function(part) {
      part$common <- common
      eta <- fit_gnm(q ~ offset(common) + Mult(x, t), part)$predictors
      future + extend(by_year(eta - common, part), nahead)
    })
    return(do.call(rbind, c(list(future), own)))
  }
  cells$later <- as.numeric(cells$t != levels(cells$t)[1])
  formula <- switch(model,
    multiplicative = q ~ Mult(x, t:later, i),
    additive = q ~ i + Mult(x, t),
    CFM = q ~ Mult(x, t),
    `joint-K` = q ~ Mult(x:i, t))
  profile <- if (model %in% c("CFM", "joint-K")) interaction(cells$x, cells$i) else cells$x
  extend(by_year(fit_gnm(formula, cells, profile)$predictors, cells), nahead)
}

started <- proc.time()
for (design in list(list("male", 8, 5), list("female", 10, 1))) {
  all <- data.frame(
    x = factor(spain$ages), year = spain$periods, i = factor(spain$ccaa, unique(spain$ccaa)),
    q = spain[[paste0("qx_", design[[1]])]], w = spain[[paste0("lx_", design[[1]])]])
  all$t <- factor(all$year)
  for (model in c("multiplicative", "additive", "CFM", "joint-K", "ACFM")) {
    errors <- sapply(seq(1990 + design[[2]], 2019, design[[3]]), function(origin) {
      test <- droplevels(subset(all, year > origin & year <= origin + design[[3]]))
      eta <- predict_logit(model, droplevels(subset(all, year <= origin)), nlevels(test$t))
      mean((plogis(eta) - by_year(test$q, test))^2)
    })
    cat(design[[1]], model, signif(mean(errors), 3), "\n")
  }
}
cat(sum((proc.time() - started)[1:2]), "\n")
