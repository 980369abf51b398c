/* What record and pack both say while they pack a spool. */
#pragma once

#include "libtrace/spool/pack.h"

extern const struct pack_listener packing_listener;

void print_pack_summary(const char *output, const struct pack_summary *summary);
