/* Where a recording's files are while it runs: the spool, and the tracer under a name that the
 * loader takes. Root's program may become another user, who must be able to reach both. */
#pragma once

#include "support/error.h"

struct lodging {
    char *spool;
    char *guests; /* for other users' parts of the spool, where they cannot reach that; or NULL */
    char *tracer;
    char *tracer_folder; /* holds a copy of the tracer or a link, where its own path will not do */
};

/* Close it whatever the result. */
bool lodging_open(struct lodging *lodging, const char *output, struct error *error);

/* Leaves the spool on the disk. */
void lodging_keep_spool(struct lodging *lodging);

void lodging_close(struct lodging *lodging);
