# Run in this folder: Rscript make_wrapped.R. wrapped.csv is cohort(effect=0.6) of tests/support/wrapped_cases.py.
library(survival)
d <- read.csv("wrapped.csv")
rows <- NULL
for (theta in c(2, 4, 6, 8)) {
  d$xi <- 1 * (d$x > theta)
  cox <- function(formula, ties, name) {
    null <- coxph(formula, d, ties = ties)
    added <- update(formula, . ~ . + xi)
    fit <- coxph(added, d, ties = ties)
    score <- coxph(added, d, ties = ties, init = c(coef(null), 0), iter.max = 0)$score
    data.frame(model = name, theta, lr = 2 * (fit$loglik[2] - null$loglik[2]), score,
               xi = coef(fit)[["xi"]], se = sqrt(vcov(fit)["xi", "xi"]), alpha = NA)
  }
  tight <- glm.control(epsilon = 1e-12, maxit = 100)
  null <- MASS::glm.nb(spread ~ x + z + offset(shift), d, control = tight)
  fit <- MASS::glm.nb(spread ~ x + z + xi + offset(shift), d, control = tight)
  rows <- rbind(
    rows,
    cox(Surv(time, status) ~ x + z, "breslow", "cox"),
    cox(Surv(entry, time, status) ~ x + z + strata(arm) + offset(shift), "efron", "cox_efron"),
    data.frame(model = "nb2", theta, lr = fit$twologlik - null$twologlik, score = NA,
               xi = coef(fit)[["xi"]], se = NA, alpha = 1 / fit$theta)
  )
}
write.csv(rows, "wrapped_r.csv", row.names = FALSE)
