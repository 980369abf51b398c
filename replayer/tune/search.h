/* Searches the settings of several allocators side by side, and leaves each contest's `best`.
 *
 * It climbs: every single change to the best so far gets a short look; those that promise a gain
 * get a longer one and have their cost measured; they are tried together; and the best of all
 * becomes the next start. Then the finalists are measured afresh, and the winner loses each setting
 * that it does as well without. Every stage takes only a share of the time that is left. */
#pragma once

#include "replayer/tune/contest.h"

/* The defaults have been measured, and the limits set. It ends when it is interrupted, or
 * `reserve` seconds before `deadline` on the monotonic clock; earlier, if runs get slower. */
void search_settings(struct contest *contests, size_t count, double deadline, double reserve);
