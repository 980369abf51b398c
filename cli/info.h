/* The forms in which `info` prints one image. Ranking sites reorders them in the profile. */
#pragma once

#include "cli/trace_input.h"
#include "libtrace/format/coverage.h"
#include "libtrace/profile/profile.h"

struct info {
    struct trace_input input;
    struct trace_profile *profile;
    struct trace_coverage coverage;
    size_t top; /* rows of each list of sites, threads and processes; SIZE_MAX for all */
};

void info_print_text(const struct info *info);
void info_print_json(const struct info *info);
