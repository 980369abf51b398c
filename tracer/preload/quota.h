/* The limit on a spool's size, shared by all processes that write to its folder through a mapped
 * counter. The mapping also holds a shared lock on its file, by which the recorder sees whether any
 * traced process is left. Forked children inherit both. */
#pragma once

#include "libtrace/spool/format.h"

#include <stdbool.h>

/* Sets errno on failure. */
bool quota_open(void);

uint64_t quota_left(void);

/* Whether a follower has given any room back. */
bool quota_is_given_back(void);

/* SPOOL_NOT_STOPPED if the bytes are granted; otherwise the limit that they would pass. */
enum spool_stop quota_take(uint64_t bytes);

void quota_count_lost_image(void);
