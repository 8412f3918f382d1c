# Writes tests/data. Run from tests/: Rscript r/make_data.R
save <- function(frame, name) {
  write.csv(frame, sprintf("data/%s.csv", name), row.names = FALSE, quote = FALSE)
}
save(MASS::birthwt[c("low", "age", "lwt", "race", "smoke", "ht", "ui", "bwt")], "birthwt")
save(MASS::Insurance[c("District", "Holders", "Claims")], "insurance")
save(survival::cancer[c("time", "status", "age", "sex", "ph.ecog")], "lung")
save(survival::cgd[c("id", "treat", "tstart", "tstop", "status")], "cgd")
save(survival::bladder[c("id", "rx", "number", "size", "stop", "event")], "bladder")

set.seed(20261220)
n <- 600
cohort <- data.frame(z = round(rnorm(n), 3), b = rbinom(n, 1, 0.5), g = sample(c("p", "q", "r"), n, TRUE))
cohort <- within(cohort, {
  a <- rbinom(n, 1, plogis(0.5 * z))
  site <- sample(3, n, TRUE)
  family <- sample(80, n, TRUE)
  w <- round(runif(n, 0.5, 3), 2)
  k <- sample(3, n, TRUE)
  y <- rbinom(n, 1, 0.25 + 0.1 * a + 0.08 * b + 0.08 * a * b + 0.04 * z + 0.05 * (g == "q"))
  py <- round(runif(n, 0.5, 4), 2)
  count <- rpois(n, py * exp(-1 + 0.3 * a + 0.3 * b + 0.2 * a * b + 0.2 * z) * rgamma(n, 4, 4))
  level <- round(50 + 2 * a + b + a * b + 3 * z + rnorm(n, sd = 3 + a), 2)
  first <- rexp(n, 0.08 * exp(0.4 * a + 0.3 * b + 0.3 * a * b + 0.4 * z))
  second <- rexp(n, 0.05 * exp(-0.3 * a + 0.3 * z))
  exact <- round(pmin(first, second, runif(n, 2, 20)), 6)
  cause <- (exact == round(first, 6)) + 2 * (exact == round(second, 6))
  event <- as.integer(cause == 1)
  stop <- ceiling(exact * 2)
  start <- floor(runif(n) * stop * rbinom(n, 1, 0.5))
  rm(first, second)
})
save(cohort, "cohort")

sizes <- sample(2:9, 80, TRUE)
matched <- data.frame(set = rep(seq_along(sizes), sizes))
matched <- within(matched, {
  a <- rbinom(length(set), 1, 0.4)
  b <- rbinom(length(set), 1, 0.5)
  z <- round(rnorm(length(set)), 3)
  case <- rbinom(length(set), 1, plogis(rnorm(80)[set] - 1 + 0.6 * a + 0.4 * b + 0.4 * a * b + 0.5 * z))
})
save(matched, "matched")
