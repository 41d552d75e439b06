# Writes trial.csv and expected.csv. Run from this folder: Rscript make.R
library(survival)
library(quantreg)
set.seed(1)
n <- 160
d <- data.frame(trt = rbinom(n, 1, 0.5), age = round(rnorm(n), 2), site = rep(0:1, n / 2))
d$time <- ceiling(pmin(rexp(n, exp(0.4 * d$age - 0.5 * d$trt) / 8), 25))
d$died <- as.integer(runif(n) < 0.8 & d$time < 25)
d$entry <- ifelse(runif(n) < 0.3, floor(runif(n) * d$time) + 0.5, 0)
d$y <- round(d$age + 0.8 * pmax(d$age, 0) + rt(n, 3), 4)
write.csv(d, "trial.csv", row.names = FALSE)

out <- list()
for (ties in c("efron", "breslow")) {
  s <- survSplit(Surv(entry, time, died) ~ ., d, cut = 5, episode = "period")
  s$late <- s$trt * (s$period == 2)
  s$late_age <- s$age * (s$period == 2)
  null <- coxph(Surv(entry, time, died) ~ trt + age + strata(site), s, ties = ties)
  for (added in c("late", "late + late_age")) {
    model <- as.formula(paste("Surv(entry, time, died) ~ trt + age +", added, "+ strata(site)"))
    size <- 1 + (added != "late")
    fit <- coxph(model, s, ties = ties, init = c(coef(null), rep(0, size)))
    key <- paste(ties, size)
    out[[paste(key, "params")]] <- coef(fit)
    out[[paste(key, "bse")]] <- sqrt(diag(vcov(fit)))
    out[[paste(key, "llf")]] <- fit$loglik[2]
    out[[paste(key, "score")]] <- fit$score
    out[[paste(key, "lr")]] <- 2 * diff(fit$loglik)
  }
}
fit <- rq(y ~ age + pmax(age - 0.1, 0), tau = 0.7, data = d)
out[["rq params"]] <- coef(fit)
out[["rq signs"]] <- rq(y ~ age, tau = 0.7, data = d)$dual - 0.3
write.csv(data.frame(name = rep(names(out), lengths(out)), value = unlist(out)), "expected.csv", row.names = FALSE)
