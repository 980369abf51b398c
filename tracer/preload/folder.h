/* Where in the spool this process writes. A user to whom the spool's owner switches gets a private
 * folder. On the way to it, others may pass through the spool's, but not list or read it. */
#pragma once

#include "tracer/preload/system.h"

#include <sys/types.h>

/* Makes the spool's folder if need be. A failure shows when the first file is made. */
void folder_make(void);

/* Fills an empty text with the effective user's folder, and a slash. */
void folder_locate(struct text *path);

/* The same, followed by the prefix and that user's id. */
void folder_locate_file(struct text *path, const char *prefix);

/* Before the switch to this user. */
void folder_admit(uid_t user);
