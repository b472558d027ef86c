# Times one peer on one file of doubles: Rscript peers.R PEER FILE ROWS
# Prints the mean seconds of a fit with standard errors for each line read from standard input.
arguments <- commandArgs(trailingOnly = TRUE)
values <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
data <- matrix(values, nrow = as.integer(arguments[3]))
time <- data[, 1]
event <- data[, 2]
X <- data[, -(1:2), drop = FALSE]
library(survival)

fit <- switch(
  arguments[1],
  survreg = function() survreg(Surv(time, event) ~ X, dist = "weibull"),
  aftsrr = function() aftgee::aftsrr(Surv(time, event) ~ X, se = "ISCF"),
  RAFT = function() RAFT::raft.wald(RAFT::raft(y = log(time), x = X, delta = event))
)

requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
  start <- Sys.time()
  calls <- 0
  repeat {
    fit()
    calls <- calls + 1
    elapsed <- as.numeric(Sys.time() - start, units = "secs")
    if (elapsed > 0.05) break
  }
  cat("seconds", elapsed / calls, "\n")
  flush(stdout())
}
