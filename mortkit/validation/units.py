"""How a measure is shown to a reader: in words, and in units that need no exponent."""

_WORDS = {
    "SSE": "sum of squared errors",
    "MSE": "mean squared error",
    "MAE": "mean absolute error",
    "MAPE": "mean relative error",
    "MSE_log": "mean squared error of log q",
    "MAE_e": "error of life expectancy",
    "MAE_e65": "error of life expectancy at 65",
    "CRPS": "CRPS of log q",
    "CRPS_e": "CRPS of life expectancy",
    "CRPS_e65": "CRPS of life expectancy at 65",
}


def unit(measure: str, in_words: bool = False) -> tuple[float, str]:
    """What to multiply a measure by, to read as the chapters print it; and its name then."""
    name = _WORDS.get(measure, measure) if in_words else measure
    if measure == "MAPE" or measure.startswith("coverage"):
        return 100, f"{name} in %"
    if measure in ("SSE", "MAE", "interval80", "interval95"):
        return 1000, f"{name} × 1,000"
    if measure.startswith(("MAE_e", "CRPS_e")):
        return 1, f"{name} in years"
    return (1e6, f"{name} × 1,000,000") if measure == "MSE" else (1, name)
