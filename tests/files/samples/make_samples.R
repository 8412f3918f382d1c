# Writes the samples of made-up data in this folder: Rscript make_samples.R
visits <- data.frame(
  id = 1:5,
  smoke = c(3, 1, 2, 9, 1),
  alq = c(2, 7, 9, 1, NA),
  entry = as.Date(c("2019-01-05", "1955-12-31", NA, "2020-02-29", "2001-07-04")),
  town = c("Zürich", "Bern", NA, "Genève", "Bern")
)
attr(visits$smoke, "label") <- "Smoking status"

sas <- visits
attr(sas$smoke, "format.sas") <- "SMOKEF"
haven::write_sas(sas, "visits.sas7bdat")
write.table(visits[c("town", "alq", "entry")], "write_table.txt", fileEncoding = "UTF-8")

visits$smoke <- haven::labelled_spss(
  visits$smoke, c(Never = 1, Former = 2, Current = 3, Refused = 9),
  na_values = 9, label = "Smoking status"
)
visits$stage <- factor(c("II", "I", NA, "III", "I"), c("III", "II", "I"), ordered = TRUE)
visits$dead <- c(TRUE, FALSE, NA, TRUE, FALSE)
visits$visits <- c(3L, NA, 0L, 1L, 2L)
visits$seen <- as.POSIXct("2019-01-01 00:30:00", tz = "Europe/Zurich") + 0:4
visits$logged <- .POSIXct(1546300800 + 0:4)
visits$stay <- as.difftime(c(1, 2, NA, 0.5, 3), units = "weeks")
visits$record <- bit64::as.integer64(c("100000000000000001", "100000000000000002", NA, "4", "5"))
visits$doses <- list(1, 2:3, 4, 5, 6)
saveRDS(visits, "visits.rds")

cases <- data.frame(age = c(61, 70))
controls <- data.frame(age = c(58, 66, 73))
cutoff <- 65
save(cases, controls, cutoff, file = "study.RData", compress = "xz")
saveRDS(as.matrix(cases), "matrix.rds")
saveRDS(as.data.frame(as.matrix(cases)), "matrix_as_frame.rds")
saveRDS(data.frame(town = rawToChar(as.raw(c(0x5a, 0xfc, 0x72)))), "cp1252.rds", version = 2)
saveRDS(cbind(cases, cases), "twins.rds")
saveRDS(cbind(cases, age2 = cases$age), "twins_renamed.rds")
