source("r/common.R")
example <- function(name) read.csv(sprintf("../epimodels/datasets/%s.csv", name))
settled <- function(fit) update(fit, start = coef(fit))
reri <- function(fit) {
  beta <- setNames(coef(fit), c("I", "A", "B", "AB"))
  unlist(unname(car::deltaMethod(beta, "exp(A + B + AB) - exp(A) - exp(B) + 1", vcov. = vcov(fit))))[-2]
}
out <- list(
  oral = reri(settled(glm(case ~ alcohol * smoking, binomial, example("oral_cancer"), n, control = tight))),
  disc = reri(glm(case ~ no_sport * smoking, binomial, example("herniated_disc"), n, control = tight))[1]
)
fit <- glm(death ~ stage + receptor, binomial("log"), example("breast_cancer"), n, start = c(-2, 0.5, 1, 0.3), control = tight)
out$breast <- unname(coef(summary(fit))["stageIII", 1:2])

nhefs <- na.omit(example("nhefs"))
fit <- lm(wt82_71 ~ qsmk + sex + race + poly(age, 2) + factor(education) + poly(smokeintensity, 2) +
  poly(smokeyrs, 2) + factor(exercise) + factor(active) + poly(wt71, 2) + qsmk:smokeintensity, nhefs)
out$nhefs <- mean(predict(fit, transform(nhefs, qsmk = 1)) - predict(fit, transform(nhefs, qsmk = 0)))

fit <- coxph(Surv(stop, event) ~ rx + size + number, bladder)
out$bladder <- diff(sapply(1:2, function(arm) mean(summary(survfit(fit, transform(bladder, rx = arm)), times = 20)$surv)))

fit <- metafor::rma.mh(c(8, 22), c(98, 76), c(5, 16), c(115, 69), measure = "RR", level = 90)
out$tolbutamide <- exp(c(fit$beta, fit$ci.lb, fit$ci.ub))
fit <- glm(deaths ~ smoker + age + offset(log(person_years)), poisson, example("british_doctors"), control = tight)
out$doctors <- unname(exp(c(coef(fit)["smoker"], confint.default(fit, "smoker", 0.9))))
store(out, "published", c("survival", "car", "metafor"))
