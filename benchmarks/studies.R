# Writes real models from R's packages as CSV files of time, event and covariates:
# Rscript studies.R FOLDER
library(survival)
folder <- commandArgs(trailingOnly = TRUE)[1]

study <- function(name, data, formula) {
  frame <- model.frame(formula, data)
  y <- model.response(frame)
  X <- model.matrix(formula, frame)[, -1, drop = FALSE]
  rows <- cbind(time = y[, 1], event = y[, 2], X)[y[, 1] > 0, ]
  write.csv(rows, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
km <- function(name) get(data(list = name, package = "KMsurv", envir = environment()))

study("aml", aml, Surv(time, status) ~ x)
study("capacitor", capacitor, Surv(time, status) ~ temperature + voltage)
study("colon", subset(colon, etype == 2), Surv(time, status) ~ rx + sex + age + obstruct +
  perfor + adhere + nodes + factor(differ) + factor(extent) + surg)
study("diabetic", diabetic, Surv(time, status) ~ laser + age + eye + trt + risk)
study("flchain", flchain, Surv(futime, death) ~ age + sex + kappa + lambda + creatinine + mgus)
study("gbsg", gbsg, Surv(rfstime, status) ~ age + meno + size + grade + nodes + pgr + er + hormon)
study("ifluid", ifluid, Surv(time) ~ log(voltage))
study("kidney", kidney, Surv(time, status) ~ age + sex)
study("lung", lung, Surv(time, status) ~ age + sex + ph.ecog)
study("mgus2", mgus2, Surv(futime, death) ~ age + sex + hgb + creat + mspike)
study("nwtco", nwtco, Surv(edrel, rel) ~ histol + factor(stage) + age)
study("ovarian", ovarian, Surv(futime, fustat) ~ age + resid.ds + rx + ecog.ps)
study("pbc", pbc, Surv(time, status == 2) ~ age + edema + log(bili) + log(albumin) + log(protime))
study("pbc-wide", pbc, Surv(time, status == 2) ~ trt + age + sex + ascites + hepato + spiders +
  edema + log(bili) + chol + albumin + copper + ast + trig + platelet + protime + factor(stage))
study("rats", rats, Surv(time, status) ~ rx + sex)
study("stackloss", stackloss, Surv(stack.loss) ~ Air.Flow + Water.Temp + Acid.Conc.)
study("stanford2", stanford2, Surv(time, status) ~ age + t5)
study("veteran", veteran, Surv(time, status) ~ trt + celltype + karno + diagtime + age + prior)
study("bfeed", km("bfeed"), Surv(duration, delta) ~ factor(race) + poverty + smoke + alcohol +
  agemth + ybirth + yschool + pc3mth)
study("bmt", km("bmt"), Surv(t2, d3) ~ factor(group) + z1 + z2 + z3 + z4 + z5 + z6 + z7 + z8 + z10)
study("btrial", km("btrial"), Surv(time, death) ~ im)
study("larynx", km("larynx"), Surv(time, delta) ~ factor(stage) + age)
study("pneumon", km("pneumon"), Surv(chldage, hospital) ~ mthage + urban + alcohol + smoke +
  poverty)
study("cgd0", cgd0, Surv(ifelse(is.na(etime1), futime, etime1), !is.na(etime1)) ~ treat + sex +
  age + height + weight + inherit + steroids + propylac)
study("imotor", imotor, Surv(time, status) ~ temp)
study("nafld1", nafld1, Surv(futime, status) ~ age + male + bmi)
study("trees", trees, Surv(Volume) ~ log(Girth) + log(Height))
study("burn", km("burn"), Surv(T3, D3) ~ Z1 + Z2 + Z3 + Z4 + Z5 + Z6 + Z7 + Z8 + Z9 + Z10 +
  factor(Z11))
study("hodg", km("hodg"), Surv(time, delta) ~ gtype * dtype + score + wtime)
study("mtcars", mtcars, Surv(mpg) ~ cyl + disp + hp + drat + wt + qsec + vs + am + gear + carb)
study("motors-unbounded", MASS::motors, Surv(time, cens) ~ factor(temp))
study("pbc-transplant", pbc, Surv(time, status == 1) ~ age + sex + ascites + factor(stage) +
  factor(edema))
study("flchain-young", subset(flchain, age < 52), Surv(futime, death) ~ sex +
  factor(sample.yr) + mgus)
study("lung-centres", lung, Surv(time, status) ~ age + sex + factor(inst))
study("poisons-wide", boot::poisons, Surv(time) ~ poison * treat)

# The solver was not tuned on the models below.
study("lung-wide-check", lung, Surv(time, status) ~ age + sex + ph.ecog + ph.karno + pat.karno +
  meal.cal + wt.loss)
study("myeloid-check", myeloid, Surv(futime, death) ~ trt + sex)
study("rotterdam-check", rotterdam, Surv(dtime, death) ~ age + meno + size + grade + nodes + pgr + er +
  hormon + chemo)
study("udca-check", udca1, Surv(futime, status) ~ trt + stage + bili + riskscore)
study("alloauto-check", km("alloauto"), Surv(time, delta) ~ type)
study("kidtran-check", km("kidtran"), Surv(time, delta) ~ gender + race + age)
study("std-check", km("std"), Surv(time, rinfct) ~ race + marital + age + yschool + factor(iinfct) +
  npartner + os12m + os30d + rs12m + rs30d + abdpain + discharge + dysuria + factor(condom) +
  itch + lesion + rash + lymph)
study("tongue-check", km("tongue"), Surv(time, delta) ~ type)
study("bladder-check", subset(bladder, enum == 1), Surv(stop, event) ~ rx + number + size)
study("mgus-check", mgus, Surv(futime, death) ~ age + sex + alb + creat + hgb + mspike)
study("transplant-check", transplant, Surv(futime, event == "ltx") ~ age + sex + abo + year)
study("swiss-check", swiss, Surv(Fertility) ~ Agriculture + Examination + Education + Catholic +
  Infant.Mortality)
study("bnct-check", km("bnct"), Surv(time, death) ~ factor(trt))
study("drughiv-check", km("drughiv"), Surv(time, delta) ~ drug)
study("kidrecurr-check", km("kidrecurr"), Surv(time1, infect1) ~ age + gender + gn + an + pkd)
study("psych-check", km("psych"), Surv(time, death) ~ sex + age)
study("aids2-check", MASS::Aids2, Surv(death - diag, status == "D") ~ state + sex + T.categ + age)
study("gehan-check", MASS::gehan, Surv(time, cens) ~ treat)
study("leuk-check", MASS::leuk, Surv(time) ~ ag + log(wbc))
study("melanoma-check", MASS::Melanoma, Surv(time, status == 1) ~ sex + age + year + thickness +
  ulcer)
study("wool-check", warpbreaks, Surv(breaks) ~ wool * tension)
study("hirose-check", boot::hirose, Surv(time, cens) ~ factor(volt))
study("retinopathy-check", retinopathy, Surv(futime, status) ~ laser + eye + type * trt +
  factor(risk))
study("jasa-wide-check", jasa, Surv(futime, fustat) ~ surgery + age + wait.time + mismatch +
  hla.a2 + mscore)
study("kidney-disease-check", kidney, Surv(time, status) ~ age + sex + disease)
study("mgus2-progression-check", mgus2, Surv(ptime, pstat) ~ age + sex + hgb + mspike)
study("veteran-crossed-check", veteran, Surv(time, status) ~ trt * celltype + karno)
study("imotor-factor-check", subset(imotor, temp > 150), Surv(time, status) ~ factor(temp))
study("capacitor-factor-check", capacitor, Surv(time, status) ~ factor(temperature) +
  factor(voltage))
study("allograft-check", km("allograft"), Surv(time, rejection) ~ match)
study("twins-check", km("twins"), Surv(age, death) ~ gender)
study("bmt-relapse-check", km("bmt"), Surv(t2, d2) ~ factor(group) + z8 + factor(z9))
study("cement-check", MASS::cement, Surv(y) ~ x1 + x2 + x3 + x4)
study("quine-check", MASS::quine, Surv(Days + 1) ~ Eth + Sex + Age + Lrn)
