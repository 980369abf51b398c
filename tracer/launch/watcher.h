/* Watches a recording's processes through /proc, for what no tracer can tell: when one was killed,
 * which title it had for longest, and how large those were that the tracer could not enter.
 *
 * It runs in a thread of its own, and leaves its sightings in the spool. */
#pragma once

#include <sys/types.h>

struct watcher;

/* Before the program starts. The name must outlast the watcher. */
struct watcher *watcher_create(const char *spool);

/* Watches the descendants of `ancestor`, and their orphans that are traced. Where it cannot, the
 * spool gets no sightings. */
void watcher_start(struct watcher *watcher, pid_t ancestor);

/* Takes a last look, and frees the watcher. */
void watcher_finish(struct watcher *watcher);
