/* Tells why the loader would not preload the tracer into a program, and what else stands in its
 * way. */
#pragma once

#include <stdint.h>

/* A sentence for the caller to free, or NULL if nothing is known to stand in the way. `command` is
 * looked up in PATH, and a script is judged by its interpreter. */
char *find_preload_obstacle(const char *command);

/* How many seccomp filters we are under, if the tracer's optional calls survive them; else 0. */
uint64_t count_safe_filters(void);
