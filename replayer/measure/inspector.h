/* Follows one run of the memory pass, takes the snapshots that the inquiry needs, and splits them
 * once the run is over.
 *
 * An allocator's peak is known only afterwards. So each sample that is the highest so far replaces
 * the snapshot, unless the live bytes alone are still to pass it. */
#pragma once

#include "replayer/measure/footprint.h"

void findings_free(struct findings *findings);

struct inspector;

/* Before the run, which is to fill in `readings`. */
struct inspector *inspector_create(const struct comparison *comparison,
                                   const struct footprint_basis *basis,
                                   const struct readings *readings);

/* NULL is allowed. */
void inspector_free(struct inspector *inspector);

/* Once the moment's reading is whole. Fails only if a worker is lost. */
bool inspector_look(struct inspector *inspector, size_t moment, struct company company,
                    struct error *error);

/* After a run that succeeded. */
void inspector_conclude(const struct inspector *inspector, struct findings *findings);
