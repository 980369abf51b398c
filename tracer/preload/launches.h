/* The programs that traced processes start, in a table that one user's processes share. The tracer
 * in each new program strikes its own entry out, so those that stay are the ones that were missed.
 * Nothing here takes a lock or changes errno: the caller may be the child of a vfork. */
#pragma once

#include "libtrace/format/image.h"
#include "libtrace/spool/format.h"

#include <sys/types.h>

struct launch {
    struct spool_launches *table; /* NULL if nothing was noted */
    struct spool_launch *slot;    /* NULL if the table was full */
    uint64_t claim;
};

/* Once per program. */
void launches_arrive(void);

/* `pid` is 0 for a child that is yet to be spawned. */
struct launch launch_note(pid_t pid, const char *path, enum trace_absence reason);

void launch_set_pid(const struct launch *launch, pid_t pid);

/* The program could not be started. */
void launch_cancel(const struct launch *launch);

/* Makes no system call. */
void launches_count_sandboxed(void);
