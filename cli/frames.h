/* A site's frames, the allocator's caller first, as `info` and `explain` both show them. */
#pragma once

#include "libtrace/profile/symbols.h"

#include <jansson.h>

/* To stdout, a line each. */
void print_frames(const struct site_frame *frames, size_t depth);

/* One line for flame graph tools. */
void write_folded(FILE *out, const struct site_frame *frames, size_t depth, uint64_t weight);

json_t *frames_json(const struct site_frame *frames, size_t depth);

/* A user's text, or null for NULL. */
json_t *text_json(const char *text);

/* Of a NULL-terminated list. */
json_t *texts_json(const char *const *texts);
