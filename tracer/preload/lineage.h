/* What a forked child knows of the image that it was copied from.
 *
 * The child's memory holds the parent's lanes as they were at the fork, so each lane's cursor there
 * tells exactly which of its calls came before. That needs nothing of the parent, and no handler.
 * All this state is inherited; it changes under the session's lock. */
#pragma once

#include "libtrace/spool/format.h"

#include <stddef.h>

struct lane;

/* In the child, where fork handlers run. */
void lineage_note_fork(void);

/* On the monotonic clock; 0 if no handler ran. */
uint64_t lineage_fork_time(void);

/* The length of the cut that the next image needs. */
size_t lineage_cut_lanes(void);

/* Writes the cut behind the header, and makes this image the one that children descend from. */
void lineage_begin_image(struct spool_header *header);

/* Gives the lane its number. */
void lineage_add_lane(struct lane *lane);

/* The newest lane of the nearest ancestor that had one, until this process has its own. */
struct lane *lineage_newest_lane(void);

/* Calls go unrecorded from here on, so that no record tells what a child inherits. */
void lineage_break(void);
