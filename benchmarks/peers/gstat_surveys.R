# Write the example surveys of gstat and sp as CSV files: Rscript gstat_surveys.R FOLDER
# In every file, the first two columns are the coordinates, x and y.
suppressMessages({library(sp); library(gstat)})
folder <- commandArgs(trailingOnly = TRUE)[1]

save_table <- function(name, table, x, y) {
  table <- as.data.frame(table)
  table <- cbind(x = table[[x]], y = table[[y]], table[setdiff(names(table), c(x, y))])
  write.csv(table, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}

data(meuse, jura, sic97, sic2004, walker, coalash)
save_table("meuse", meuse, "x", "y")
save_table("jura", jura.pred, "Xloc", "Yloc")
save_table("jura_validation", jura.val, "Xloc", "Yloc")
save_table("sic97", sic_obs, "X", "Y")
save_table("sic97_full", sic_full, "X", "Y")
save_table("sic2004", sic.val, "x", "y")
save_table("sic2004_test", sic.test, "x", "y")
save_table("walker", walker, "X", "Y")
save_table("walker_exhaustive", walker.exh["V"], "X", "Y")
save_table("coalash", coalash, "x", "y")
