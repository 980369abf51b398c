/* explain.html, explain.md and their charts, under the same guarantees as the report. */
#pragma once

#include "plots/report.h"
#include "replayer/results/explanation.h"

/* `folder` must exist. Without gnuplot the pages are still written, and the error says so. */
bool explanation_write(const struct explanation *explanation, const char *folder,
                       const struct report_options *options, struct error *error);
