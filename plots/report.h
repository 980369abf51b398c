/* The report: results.csv, report.html, report.md and the charts, made from the results alone.
 * Every file appears whole or not at all, and no name from the results is ever read as markup, as a
 * formula, as a gnuplot command or as a path. */
#pragma once

#include "support/error.h"

struct results;

struct report_options {
    bool png;   /* each chart as .png too */
    bool pdf;   /* each chart as .pdf too */
    bool brief; /* no section, and no charts, for each trace */
};

/* Writes into `folder`, which must exist. results.json is the caller's to write, and first.
 *
 * If gnuplot is missing or fails, the tables, the pages and the charts' scripts are still written,
 * and the error says what is left out and how to get it. */
bool report_write(const struct results *results, const char *folder,
                  const struct report_options *options, struct error *error);
