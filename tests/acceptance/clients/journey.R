# Upload a package with the R client, fetch it, and update it. The server's address and a token are arguments.
suppressMessages({ library(dataone); library(datapack) })
arguments <- commandArgs(trailingOnly = TRUE)
options(dataone_test_token = arguments[2], dataone_token = arguments[2])

node <- MNode(paste0(arguments[1], "/d1/mn/v2"))
client <- D1Client(CNode("PROD"), node)
stopifnot(getFormat(client@cn, "text/csv")$type == "DATA")

record <- new("DataObject", id = "r.eml", format = "https://eml.ecoinformatics.org/eml-2.2.0", filename = "eml.xml")
table <- new("DataObject", id = "r.table", format = "text/csv", filename = "counts.csv")
package <- addMember(addMember(new("DataPackage"), record), table, record)
first <- uploadDataPackage(client, package, public = TRUE, quiet = TRUE)

# The client finds a package through the index, which follows a write within seconds.
indexed <- function(map) {
  for (attempt in 1:240) {
    asked <- list(q = sprintf('resourceMap:"%s"', map), fl = "id")
    if (length(query(node, asked, as = "list")) == 2) return(invisible(TRUE))
    Sys.sleep(0.5)
  }
  stop("The package was not indexed.")
}
indexed(first)

fetched <- getDataPackage(client, identifier = "r.eml", lazyLoad = FALSE, quiet = TRUE)
stopifnot(setequal(getIdentifiers(fetched), c("r.eml", "r.table")))
stopifnot(rawToChar(getData(getMember(fetched, "r.table"))) == "reef,n\nNorth,41\n")
stopifnot(grepl("/object/r.table$", resolve(client@cn, "r.table")$data$url))

writeLines(c("reef,n", "North,42"), "corrected.csv")
fetched <- replaceMember(fetched, "r.table", replacement = "corrected.csv", newId = "r.table.2")
second <- uploadDataPackage(client, fetched, public = TRUE, quiet = TRUE)
indexed(second)
cat(first, second, sep = "\n", file = "maps.txt")
