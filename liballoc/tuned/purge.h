/* When idle memory goes back to the kernel.
 *
 * It goes at once, but for a sixteenth of what is in use and an allowance. A program earns the
 * allowance by taking memory back so often that the faults would cost it over 2% of its time; it
 * does not count while the process grows to a new peak. The timed purge takes what has lain unused
 * for a whole delay.
 *
 * With a timer, "at once" is after a short grace. Without one, the timed purge depends on calls
 * that may never come, so a fall by 32 MiB more than is left forfeits the allowance.
 *
 * Call these with no arena's lock held. */
#pragma once

#include "liballoc/base/compiler.h"

/* Whether the timed purge comes even if the program makes no call. */
bool purge_has_timer(void);
void purge_set_timer(bool has_timer);

/* Whether more than is tolerated would be idle, with `bytes` more. */
bool purge_is_due(size_t bytes);
void purge_excess(void);

/* Whether what is due may wait for the timer. Then it goes between these calls, as far as it has
 * been in excess all the time. */
bool purge_may_wait(void);
void purge_start_grace(void);
void purge_end_grace(void);

/* For memory that its holder gave back itself, as it would not have been tolerated. */
void purge_note_given_back(size_t bytes);

/* Before `bytes` of fresh pages are taken, and once it is known how many they were. */
bool purge_is_at_peak(size_t bytes);
void purge_before_growth(size_t bytes);
void purge_note_growth(size_t bytes);

/* What has gone back early, and may soon be needed again. */
size_t purge_given_back(void);

bool purge_has_allowance(void);

/* Whether a large heap is, allowance or not. */
bool purge_is_mostly_idle(void);

/* The timed purge, once in each delay. Returns whether anything is left for the next. */
bool purge_unneeded(uint64_t now, bool was_silent);

/* Gives back all that is idle, and with `unmap` its address space too. Returns the bytes. */
size_t purge_everything(bool unmap);
