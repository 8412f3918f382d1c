# Survey designs, by survey; and pooling over imputations, by mice and mitml.
source("r/common.R")
suppressPackageStartupMessages({
  library(survey)
  library(mice)
  library(mitml)
})
out <- list()

# A two-stage sample of clusters, with every kind of outcome. Stratum 5 is a certainty.
set.seed(15)
d <- transform(load_data("cohort"), time = stop)[1:400, c("y", "a", "b", "z", "site", "count", "py", "time", "event")]
d$stratum <- rep(1:5, each = 80)
d$psu <- c(rep(1:2, each = 40), rep(1:4, each = 20), rep(1:5, each = 16), rep(1:2, each = 40), rep(1:2, each = 40))
d$house <- rep(1:100, each = 4)
d$psus <- c(10, 12, 30, 50, 2)[d$stratum]
d$houses <- 20 + 3 * d$psu
d$w <- round(runif(400, 1, 6) * d$stratum, 2)
d$score <- round(d$z + d$a + rnorm(400), 2)
d$score[c(3, 90, 200)] <- NA
d$cause <- d$event * sample(1:2, 400, TRUE)
for (r in 1:12) d[[paste0("rep", r)]] <- round(d$w * sample(c(0.5, 1.5), 100, TRUE)[d$house], 3)
for (r in 1:8) d[[paste0("half", r)]] <- d$w * sample(c(0, 2), 100, TRUE)[d$house]
write.csv(d, "data/survey.csv", row.names = FALSE, na = "")

staged <- function(data = d, ...) svydesign(weights = ~w, data = data, nest = TRUE, ...)
replicated <- function(columns, ...) svrepdesign(data = d, weights = ~w, repweights = columns, mse = TRUE, ...)
alone <- d[!(d$stratum == 1 & d$psu == 2), ]
designs <- list(
  weights = staged(id = ~1),
  strata = staged(id = ~1, strata = ~stratum),
  clusters = staged(id = ~house),
  both = staged(id = ~psu, strata = ~stratum),
  fpc = staged(id = ~psu, strata = ~stratum, fpc = ~psus),
  stages = staged(id = ~ psu + house, strata = ~stratum, fpc = ~ psus + houses),
  remove = staged(alone, id = ~psu, strata = ~stratum, fpc = ~psus),
  adjust = staged(alone, id = ~psu, strata = ~stratum, fpc = ~psus),
  average = staged(alone, id = ~psu, strata = ~stratum, fpc = ~psus),
  JK1 = as.svrepdesign(staged(id = ~house), "JK1", mse = TRUE),
  JKn = as.svrepdesign(staged(id = ~psu, strata = ~stratum, fpc = ~psus), "JKn", mse = TRUE),
  BRR = replicated("half[0-9]+", type = "BRR"),
  Fay = replicated("rep[0-9]+", type = "Fay", rho = 0.5),
  SDR = replicated("rep[0-9]+", type = "successive-difference"),
  bootstrap = replicated("rep[0-9]+", type = "bootstrap")
)
described <- function(fit) list(coef = unname(coef(fit)), vcov = unname(unclass(vcov(fit))[, ]))
suppressWarnings(for (name in names(designs)) for (part in c("all", "domain")) {
  options(survey.lonely.psu = if (name %in% c("remove", "adjust", "average")) name else "fail")
  design <- designs[[name]]
  if (part == "domain") design <- subset(design, z > -0.8 & !(stratum == 2 & psu == 1))
  glm_of <- function(formula, family, ...) described(do.call(svyglm, list(formula, design, family = family, control = tight, ...)))
  out[[name]][[part]] <- list(
    df = degf(design),
    logistic = glm_of(y ~ a + z, quasibinomial()),
    modified_poisson = glm_of(y ~ a + z, quasipoisson()),
    log_binomial = glm_of(y ~ a + b, quasibinomial("log"), start = c(-1.5, 0, 0)),
    linear_risk = glm_of(y ~ a + b, quasibinomial("identity"), start = c(0.3, 0, 0)),
    poisson = glm_of(count ~ a + z + offset(log(py)), quasipoisson()),
    linear = glm_of(score ~ a + z, gaussian()),
    cox = described(svycoxph(Surv(time, event) ~ a + z, design, control = tight_cox))
  )
})
options(survey.lonely.psu = "fail")
design <- designs$both
fit <- svyglm(y ~ a + factor(site), design, family = quasibinomial(), control = tight)
test <- regTermTest(fit, ~ factor(site), df = degf(design))
out$test <- c(test$Ftest, test$p)
means <- svyby(~y, ~a, design, svymean, covmat = TRUE)
out$risks <- list(coef = unname(coef(means)), vcov = unname(vcov(means)))
rate <- svyratio(~count, ~py, subset(design, a == 1))
out$rate <- unname(c(coef(rate), SE(rate)))
out$standardized <- unname(SE(withReplicates(designs$JKn, function(w, data) {
  data$now <- w
  fit <- glm(y ~ a + z, quasibinomial(), data, weights = now, control = tight)
  diff(sapply(0:1, function(x) weighted.mean(predict(fit, transform(data, a = x), type = "response"), w)))
})))

# Imputations made by mice, of which we only pool.
gaps <- d[1:200, c("y", "a", "z", "site", "time", "event", "stratum", "psu", "w")]
gaps$site <- factor(gaps$site)
gaps$z[sample(200, 60)] <- NA
gaps$site[sample(200, 30)] <- NA
made <- mice(gaps, m = 6, printFlag = FALSE, seed = 1)
write.csv(complete(made, "long", include = TRUE), "data/imputed.csv", row.names = FALSE, na = "")
frames <- complete(made, "all")
rubin <- function(fits, ...) {
  pooled <- pool(as.mira(fits), ...)
  with(pooled$pooled, list(coef = estimate, se = sqrt(t), df = df, fmi = fmi))
}
large <- lapply(frames, function(x) glm(y ~ a + z + site, binomial, x, control = tight))
small <- lapply(frames, function(x) glm(y ~ a, binomial, x, control = tight))
out$pooled <- list(
  logistic = rubin(large),
  linear = rubin(lapply(frames, function(x) lm(time ~ a + z + site, x))),
  cox = rubin(lapply(frames, function(x) coxph(Surv(time, event) ~ a + z + site, x, control = tight_cox)))
)
out$d1 <- unname(testModels(large, small, method = "D1", df.com = df.residual(large[[1]]))$test[1, 1:4])
surveyed <- lapply(frames, function(x) svyglm(y ~ a + z, staged(x, id = ~psu, strata = ~stratum), family = quasibinomial(), control = tight))
both <- mitools::MIcombine(surveyed)
out$pooled$survey <- list(coef = unname(coef(both)), vcov = unname(vcov(both)))
store(out, "surveys", c("survival", "survey", "mice", "mitml", "mitools"))
