/* A process's title, CPU time and anonymous memory, kept in its header. Call these shielded, under
 * the session's lock. */
#pragma once

#include "libtrace/spool/format.h"

/* Nanoseconds, over all the programs that the process has run. */
uint64_t vitals_cpu_time(void);

/* 0 if unknown. It opens a descriptor for a moment. */
uint64_t vitals_anonymous_bytes(void);

void vitals_update(struct spool_header *header);
