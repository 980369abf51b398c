/* The forms in which `explain` prints. */
#pragma once

#include "replayer/results/explanation.h"

#include <stdio.h>

/* As --at takes them; NULL-terminated. */
extern const char *const split_time_names[SPLIT_TIMES + 1];

void explain_print_text(const struct explanation *explanation);
void explain_write_json(FILE *out, const struct explanation *explanation);
void explain_write_folded(FILE *out, const struct explanation *explanation);
