/* What must not outlive an interrupted command: child processes, temporary files and folders.
 * Register from the main thread only. */
#pragma once

#include "support/error.h"

#include <sys/types.h>

/* SIGINT, SIGTERM, SIGHUP and SIGPIPE then run the clean-up and end the process by that signal. */
void cleanup_install_handlers(void);

/* From here on SIGINT and SIGTERM only ask the work to stop, in forked copies of this process too.
 * Whoever repeats one after a moment's wait still ends it at once. */
void cleanup_defer_interrupts(void);
bool cleanup_is_interrupted(void);

/* If a signal was deferred, runs the clean-up and ends the process by it. */
void cleanup_end_if_interrupted(void);

/* A file, or a folder with everything in it. */
void cleanup_add_path(const char *path);
void cleanup_forget_path(const char *path);

void cleanup_add_child(pid_t child);
void cleanup_forget_child(pid_t child);

/* Kills a child, with its process group if it leads one, and waits. Async-signal-safe. */
void cleanup_kill(pid_t child);

/* Kills the children, then removes the paths. Async-signal-safe. */
void cleanup_run(void);

/* Makes and registers a private folder in `parent`, or in $TMPDIR when that is NULL. */
char *scratch_folder_create(const char *parent, struct error *error);

/* Removes the folder with its contents, and frees the name. NULL is allowed. */
void scratch_folder_remove(char *path);
