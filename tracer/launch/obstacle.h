/* Tells why the loader would not preload the tracer into a program. */
#pragma once

/* A sentence for the caller to free, or NULL if nothing is known to stand in the way. `command` is
 * looked up in PATH, and a script is judged by its interpreter. */
char *find_preload_obstacle(const char *command);
