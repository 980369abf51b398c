/* What record and pack share: the options of a window, and what they say while they pack. */
#pragma once

#include "libtrace/follow/window_rules.h"
#include "libtrace/spool/pack.h"

extern const struct pack_listener packing_listener;

bool parse_window_length(const char *text, struct window_rules *window, struct error *error);

/* After the length. NULL gives the default. */
bool parse_window_size(const char *text, struct window_rules *window, struct error *error);

void print_pack_summary(const char *output, const struct pack_summary *summary);
