/* Finds the project's own libraries and helper programs relative to the running program, so that
 * it works from the build tree and from any prefix. */
#pragma once

#include "support/error.h"

/* `name` is a file name such as "liballoc.so". Returns an absolute path for the caller to free. */
char *locate_own_file(const char *name, struct error *error);
