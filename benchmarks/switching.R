# Fits rpsftm to one file of doubles: Rscript switching.R FILE ROWS TEST LAPS REACH
# Prints psi, its limits, and the least seconds of a fit.
arguments <- commandArgs(trailingOnly = TRUE)
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- as.data.frame(matrix(values, nrow = as.integer(arguments[2])))
names(data) <- c("time", "event", "arm", "rx", "limit", "modifier", "group", "risk", "stage")
suppressMessages({
  library(survival)
  library(rpsftm)
})

formula <- Surv(time, event) ~ rand(arm, rx)
if (any(data$group != 0)) formula <- update(formula, . ~ . + strata(group))
if (arguments[3] == "coxph") formula <- update(formula, . ~ . + risk + stage)
options <- list(formula, data, treat_modifier = quote(modifier), test = as.name(arguments[3]))
reach <- as.numeric(arguments[5])
options <- c(options, low_psi = -reach, hi_psi = reach)
if (all(is.finite(data$limit))) options$censor_time <- quote(limit)

seconds <- Inf
for (lap in seq_len(as.integer(arguments[4]))) {
  start <- Sys.time()
  fit <- suppressWarnings(do.call(rpsftm, options))
  seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
cat(format(c(fit$psi, fit$CI, seconds), digits = 10))
