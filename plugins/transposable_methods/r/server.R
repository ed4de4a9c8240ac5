# Runs one request for each line of input, which names its folder, and ends when the input closes.
# The folder has code.R, which is a function, and a file of doubles for each line of arguments.tsv.
local({
  read_argument <- function(path, shape) {
    shape <- as.integer(strsplit(shape, " ")[[1]])
    values <- readBin(path, "double", prod(shape))
    values[is.nan(values)] <- NA
    if (length(shape) > 1) array(values, shape) else values
  }

  answer <- function(folder) {
    at <- function(name) file.path(folder, name)
    say <- function(name, ...) cat(paste0(enc2utf8(paste(..., sep = "\t")), "\n"), file = at(name), sep = "", append = TRUE)
    run <- function() {
      packages <- readLines(at("packages.txt"))
      loaded <- vapply(packages, requireNamespace, TRUE, quietly = TRUE)
      if (!all(loaded)) return(say("missing.txt", packages[!loaded]))
      say("versions.tsv", c("R", packages), c(format(getRversion()), vapply(packages, getNamespaceVersion, "")))
      listed <- strsplit(readLines(at("arguments.tsv")), "\t")
      arguments <- lapply(seq_along(listed), function(i) read_argument(at(paste0("argument", i)), listed[[i]][2]))
      names(arguments) <- vapply(listed, `[`, "", 1)
      # By name, so that an error's call does not spell out the data.
      by_name <- sapply(names(arguments), as.name, simplify = FALSE)
      result <- do.call(eval(parse(at("code.R"), encoding = "UTF-8"), new.env()), by_name, envir = list2env(arguments))
      if (!is.list(result) || (length(result) && is.null(names(result)))) stop("The function must return a named list.")
      for (i in seq_along(result)) {
        value <- result[[i]]
        if (!is.numeric(value) && !is.logical(value)) stop("The result ", names(result)[i], " is not numeric.")
        writeBin(as.double(value), at(paste0("result", i)))
        say("results.tsv", names(result)[i], paste(if (is.null(dim(value))) length(value) else dim(value), collapse = " "))
      }
    }
    on_one_line <- function(condition) gsub("\\s+", " ", trimws(conditionMessage(condition)))
    keep_warning <- function(condition) {
      say("warnings.txt", on_one_line(condition))
      invokeRestart("muffleWarning")
    }
    tryCatch(withCallingHandlers(run(), warning = keep_warning), error = function(e) say("error.txt", on_one_line(e)))
  }

  requests <- file("stdin", "r")
  while (length(folder <- readLines(requests, 1, encoding = "UTF-8"))) {
    answer(folder)
    cat("\ntransposable: answered\n")
    flush(stdout())
  }
  # The caller was killed, or it would have removed the folder of all requests itself.
  unlink(commandArgs(TRUE)[1], recursive = TRUE)
})
