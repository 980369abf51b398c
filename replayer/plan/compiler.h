/* Compiles a process, and those that it forks, into turns of a plan: in one pass, and in memory
 * that follows the live blocks. It decides where the checkpoints go.
 *
 * Whatever the scheduler does within an epoch, live bytes stay under a limit that is set here; no
 * more threads are alive than were in the trace; and no thread waits for a slot. */
#pragma once

#include "replayer/plan/plan.h"
#include "replayer/plan/writer.h"

bool compile_family(struct plan *plan, struct plan_writer *writer, uint32_t first,
                    struct error *error);
