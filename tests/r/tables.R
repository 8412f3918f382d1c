source("r/common.R")
out <- list()
root <- function(f, range) uniroot(f, range, tol = 1e-13)$root
values <- function(x) unname(unlist(x))

# Score limits straight from their definition: Pearson's statistic at the restricted maximum.
score_limits <- function(cells, exposed_risk, range, estimate, cutoff) {
  n <- c(sum(cells[1:2]), sum(cells[3:4]))
  x <- cells[c(1, 3)]
  pearson <- function(theta) {
    risks <- function(p) c(exposed_risk(p, theta), p)
    slope <- function(p) sum((x - n * risks(p)) / (risks(p) * (1 - risks(p))) * Im(risks(p + 1e-20i)) * 1e20)
    p <- risks(root(slope, range(theta) + c(1e-12, -1e-12)))
    sum((x - n * p)^2 / (n * p * (1 - p))) - cutoff
  }
  c(root(pearson, estimate[1:2]), root(pearson, estimate[2:3]))
}
out$two_by_two <- lapply(list(c(30, 44, 29, 86), c(3, 9, 104, 1059), c(2, 18, 9, 11)), function(cells) {
  m <- matrix(cells, 2, byrow = TRUE)
  risks <- m[, 1] / rowSums(m)
  cutoff <- qchisq(0.95, 1)
  support <- max(0, cells[1] - cells[4]):(cells[1] + min(cells[2:3]))
  mass <- function(log_or) {
    log_mass <- dhyper(support, sum(m[1, ]), sum(m[2, ]), sum(m[, 1]), log = TRUE) + support * log_or
    prop.table(exp(log_mass - max(log_mass)))
  }
  upper_tail <- function(own, p) {
    exp(root(function(x) sum(mass(x) * ((support > cells[1]) + own * (support == cells[1]))) - p, c(-9, 9)))
  }
  epi <- epiR::epi.2by2(cells)$massoc.detail
  list(
    cells = cells,
    wald = list(RR = values(epi$RR.strata.wald), OR = values(epi$OR.strata.wald), RD = values(epi$ARisk.strata.wald) / 100),
    population_fraction = values(epi$PAFRisk.strata.wald),
    case_control_fraction = values(epiR::epi.2by2(cells, method = "case.control")$massoc.detail$PAFest.strata.wald)[1],
    score = list(
      RR = score_limits(cells, function(p, t) p * t, function(t) c(0, min(1, 1 / t)), risks[1] / risks[2] * c(0.05, 1, 8), cutoff),
      OR = score_limits(cells, function(p, t) p * t / (1 - p + p * t), function(t) 0:1, epi$OR.strata.wald$est * c(0.02, 1, 50), cutoff),
      RD = score_limits(cells, function(p, t) p + t, function(t) c(max(0, -t), min(1, 1 - t)), -diff(risks) + c(-0.45, 0, 0.45), cutoff * sum(m) / (sum(m) - 1))
    ),
    # fisher.test and epitools stop their searches at about four digits, so these are solved here too.
    exact = c(exp(root(function(x) sum(mass(x) * support) - cells[1], c(-9, 9))), upper_tail(1, 0.025), upper_tail(0, 0.975)),
    mid_p = sapply(c(0.5, 0.025, 0.975), upper_tail, own = 0.5),
    fisher_test = values(fisher.test(m)[c("estimate", "conf.int", "p.value")]),
    epitools_mid_p = values(epitools::or.midp(m)[c("estimate", "conf.int")]),
    mid_p_value = epitools::ormidp.test(cells[1], cells[3], cells[2], cells[4])$two.sided,
    chi_square = values(suppressWarnings(chisq.test(m, correct = FALSE))[c("statistic", "p.value")])
  )
})
out$proportions <- lapply(list(c(50, 1000), c(0, 20), c(20, 20), c(1, 7)), function(x) {
  list(x = x, wilson = c(suppressWarnings(prop.test(x[1], x[2], correct = FALSE))$conf.int), exact = c(binom.test(x[1], x[2])$conf.int))
})
out$rate <- c(poisson.test(45, 450)$conf.int)
out$smr <- c(poisson.test(30, 20)$conf.int)
out$rate_ratio <- list(
  exact = c(poisson.test(c(41, 15), c(28010, 19017))$conf.int),
  mid_p = values(epitools::rateratio.midp(c(15, 41), c(19017, 28010))$measure[2, 2:3]),
  mid_p_value = epitools::rate2by2.test(c(15, 41), c(19017, 28010))$p.value[2, 1],
  odds_wilson = c(prop.test(41, 56, correct = FALSE)$conf.int)
)

strata <- rbind(c(8, 98, 5, 115), c(22, 76, 16, 69), c(4, 6, 9, 31), c(12, 30, 3, 25))
pooled <- function(fit) list(estimate = c(fit$beta), se = fit$se, test = fit$MH, tarone = fit$TA)
out$strata <- strata
out$mh <- sapply(c("OR", "RR", "RD"), simplify = FALSE, function(measure) {
  arguments <- list(ai = strata[, 1], bi = strata[, 2], ci = strata[, 3], di = strata[, 4], measure = measure)
  c(pooled(do.call(metafor::rma.mh, c(arguments, correct = FALSE))), q = do.call(metafor::rma, c(arguments, method = "EE"))$QE)
})
doctors <- list(
  x1i = c(32, 104, 206, 186, 102), t1i = c(52407, 43248, 28612, 12663, 5317),
  x2i = c(2, 12, 28, 28, 31), t2i = c(18790, 10673, 5710, 2585, 1462), correct = FALSE
)
for (measure in c("IRR", "IRD")) out$mh[[measure]] <- pooled(do.call(metafor::rma.mh, c(doctors, measure = measure)))
out$direct <- values(epitools::ageadjust.direct(doctors$x1i, doctors$t1i, stdpop = c(40, 30, 15, 10, 5)))
tests <- epiR::epi.tests(as.table(matrix(c(90, 30, 10, 870), 2, byrow = TRUE)), method = "wilson")$detail
out$diagnostic <- lapply(split(tests[2:4], tests$statistic)[c("se", "sp", "pv.pos", "pv.neg", "lr.pos", "lr.neg")], values)
store(out, "tables", c("epiR", "epitools", "metafor"))
