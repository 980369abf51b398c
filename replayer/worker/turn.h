/* The worker's side of its seat: it waits for a turn, and says when it has finished it. */
#pragma once

#include "replayer/worker/worker.h"

void turn_finish(void);

/* Finishes the turn, and waits for another. */
struct turn turn_next(void);

/* True in the child, which then sits in that seat and is in its first turn. */
bool turn_fork(uint32_t child_seat);
