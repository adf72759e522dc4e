# A fitted variogram and ordinary kriging by gstat, and null probabilities from them.
# Arguments: the readings, the value, "log" or "plain", the targets, the threshold, the output.
suppressPackageStartupMessages(library(gstat))
given <- commandArgs(trailingOnly = TRUE)
scale <- if (given[3] == "log") log else identity
readings <- read.csv(given[1])
readings$v <- scale(readings[[given[2]]])
targets <- read.csv(given[4])[c("x", "y")]
model <- fit.variogram(variogram(v ~ 1, ~ x + y, readings), vgm(NA, "Exp", NA, NA))
field <- krige(v ~ 1, ~ x + y, readings, targets, model, debug.level = 0)
field$null_prob <- pnorm(scale(as.numeric(given[5])), field$var1.pred, sqrt(field$var1.var))
write.csv(field, given[6], row.names = FALSE)
