/* Foresees what a seccomp filter would do to the tracer's own system calls. */
#pragma once

#include <linux/filter.h>
#include <stdbool.h>

/* True if each would run or fail with an error, whatever its arguments. */
bool filter_spares_recording(const struct sock_fprog *filter);

/* The same for the calls that open the spool to another user. */
bool filter_spares_admission(const struct sock_fprog *filter);
