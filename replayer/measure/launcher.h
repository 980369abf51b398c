/* What the runs of a comparison share: the worker, a folder for plans, and the job. Whatever a
 * worker or the allocator in it does (crash, hang, exit, flood its output), the run ends, leaves no
 * process behind, and its error says how. */
#pragma once

#include "replayer/measure/crew.h"

bool launcher_open(struct launcher *launcher, const struct settings *settings, struct error *error);

/* In a forked copy of the process, so that it can replay while the original does. */
bool launcher_part(struct launcher *launcher, struct error *error);

/* Harmless on a zeroed launcher. */
void launcher_close(struct launcher *launcher);

/* Runs a job of one worker and no plan. Errors read on from the allocator's name, as in "crashed
 * (Segmentation fault)". */
bool launch(struct launcher *launcher, const struct job_order *order, const struct preload *preload,
            struct error *error);

/* Before each timed run: puts the machine's free memory into the state that the settings ask for.
 */
void launcher_settle(struct launcher *launcher, uint64_t expected_bytes);
