# Rscript intervals.R FILE ROWS, for doubles with the columns lower, upper and X.
# Prints the mean seconds of a fit by survreg for each line read from standard input.
arguments <- commandArgs(trailingOnly = TRUE)
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- matrix(values, nrow = as.integer(arguments[2]))
lower <- ifelse(data[, 1] > 0, data[, 1], NA)
upper <- ifelse(data[, 2] < Inf, data[, 2], NA)
X <- data[, -(1:2), drop = FALSE]
library(survival)

requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
  start <- Sys.time()
  calls <- 0
  repeat {
    survreg(Surv(lower, upper, type = "interval2") ~ X, dist = "weibull")
    calls <- calls + 1
    elapsed <- as.numeric(Sys.time() - start, units = "secs")
    if (elapsed > 0.05) break
  }
  cat(elapsed / calls, "\n")
  flush(stdout())
}
