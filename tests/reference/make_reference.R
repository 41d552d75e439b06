# Writes data.csv and r_output.json, so that the tests need no R.
# Run from this folder: Rscript make_reference.R
suppressMessages({
  library(segmented); library(strucchange); library(sandwich); library(pscl); library(MASS); library(jsonlite)
})

set.seed(1)
n <- 120
d <- data.frame(x = round(runif(n, 0, 10), 3), z = round(rnorm(n), 3), u = round(rnorm(n), 3))
d$y <- round(1 + 0.2 * d$x + 0.5 * pmax(d$x - 6, 0) + 0.5 * d$z + rnorm(n), 3)
d$series <- round(d$z * (1 + 0.5 * (1:n > 70)) + as.numeric(arima.sim(list(ar = 0.4), n)), 3)
d$count <- rnbinom(n, size = 3, mu = exp(0.5 + 0.1 * d$x + 0.15 * pmax(d$x - 5, 0) + 0.3 * d$z))
d$event <- rbinom(n, 1, plogis(-0.3 + 0.9 * d$z + 0.5 * d$u))
write.csv(d, "data.csv", row.names = FALSE)

tight <- glm.control(epsilon = 1e-13)
points <- seq(2, 8, length.out = 13)
davies <- function(fit, ...) {
  test <- davies.test(fit, ~x, values = points, ...)
  list(pvalue = test$p.value, process = test$process[, 2])
}
kink <- function(fit) {
  s <- segmented(fit, ~x, psi = 5.5, control = seg.control(tol = 1e-12, n.boot = 50, seed = 1))
  list(theta = s$psi[2], theta_se = s$psi[3], xi = coef(s)[["U1.x"]], llf = as.numeric(logLik(s)),
       slopes = slope(s, digits = 10)$x[, 1], slope_se = slope(s, digits = 10)$x[, 2])
}
fstats <- function(...) {
  f <- Fstats(series ~ z, data = d, from = 0.15, ...)
  tests <- lapply(c("supF", "aveF", "expF"), function(type) sctest(f, type = type))
  list(process = as.numeric(f$Fstats), statistics = sapply(tests, function(t) unname(t$statistic)),
       pvalues = sapply(tests, function(t) unname(t$p.value)))
}
vuong_z <- function(a, b) {
  lines <- grep("^(Raw|AIC-corrected|BIC-corrected)", capture.output(vuong(a, b, digits = 10)), value = TRUE)
  as.numeric(sapply(strsplit(lines, " +"), `[`, 2))
}

linear <- lm(y ~ x + z, d)
counts <- glm(count ~ x + z, poisson, d, control = tight)
versions <- sapply(c("segmented", "strucchange", "sandwich", "pscl"), function(p) as.character(packageVersion(p)))
write_json(list(
  versions = as.list(versions),
  davies_ols = davies(linear),
  davies_ols_greater = davies(linear, alternative = "greater"),
  davies_poisson = davies(counts),
  kink_ols = kink(linear),
  kink_poisson = kink(counts),
  fstats = fstats(),
  fstats_hc0 = fstats(vcov. = function(m) vcovHC(m, type = "HC0")),
  fstats_hc3 = fstats(vcov. = function(m) vcovHC(m, type = "HC3")),
  fstats_hac = fstats(vcov. = function(m) NeweyWest(m, lag = 3, prewhite = FALSE, adjust = FALSE)),
  vuong_logit = vuong_z(glm(event ~ z, binomial, d, control = tight), glm(event ~ u + x, binomial, d, control = tight)),
  vuong_counts = vuong_z(glm(count ~ z, poisson, d, control = tight), glm.nb(count ~ x, d, control = glm.control(1e-12, 100)))
), "r_output.json", digits = 12, auto_unbox = TRUE)
