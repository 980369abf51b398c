/* A private folder inside the report's, in which the whole report is made before any file of it is
 * moved into place. An interrupted run therefore leaves the earlier report as it was.
 *
 * The first failure is kept and later calls do nothing, so that only staging_publish is checked. */
#pragma once

#include "support/error.h"
#include "support/text_buffer.h"

struct staging {
    const char *destination;
    char *folder;
    bool failed;
    struct error failure;
};

bool staging_open(struct staging *staging, const char *destination, struct error *error);

/* Closes the buffer, stores it as `stem` + `ending`, and frees it. */
void staging_put(struct staging *staging, const char *stem, const char *ending,
                 struct text_buffer *buffer);

/* The contents of a staged file, for the caller to free; NULL if there is none. */
char *staging_get(const struct staging *staging, const char *stem, const char *ending);

/* The report will have no such file: not a staged one, and none left by an earlier report. */
void staging_withdraw(const struct staging *staging, const char *stem, const char *ending);

/* Moves every file into place. The private folder is gone either way. */
bool staging_publish(struct staging *staging, struct error *error);
