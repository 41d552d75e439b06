# Run in this folder: Rscript make_clustered.R.
library(survival)
d <- read.csv("wrapped.csv")
d$site <- (seq_len(nrow(d)) - 1) %% 25
rows <- NULL
for (theta in c(2, 4, 6, 8)) {
  d$xi <- 1 * (d$x > theta)
  cox <- function(formula, ties, name) {
    environment(formula) <- environment()
    null <- coxph(formula, d, ties = ties)
    added <- update(formula, . ~ . + xi)
    fit <- coxph(added, d, ties = ties, cluster = site)
    # The clusters' efficient scores of xi, at the null's fit.
    at_null <- coxph(added, d, ties = ties, init = c(coef(null), 0), iter.max = 0)
    pulls <- rowsum(residuals(at_null, "dfbeta"), d$site)[, 3]
    errors <- sqrt(diag(vcov(fit)))
    data.frame(model = name, theta, xi = coef(fit)[["xi"]], se_x = errors[1], se_z = errors[2],
               se_xi = errors[3], score = sum(pulls) / sqrt(sum(pulls^2)))
  }
  rows <- rbind(
    rows,
    cox(Surv(time, status) ~ x + z, "breslow", "cox"),
    cox(Surv(entry, time, status) ~ x + z + strata(arm) + offset(shift), "efron", "cox_efron")
  )
}
write.csv(rows, "clustered_r.csv", row.names = FALSE)
