/* Merges the lanes of one spool file into one image, in the order of their stamps. Stamps that are
 * equal or nearly so may be in the wrong order; there the addresses decide. A fork's cut goes
 * before both: all that the child was copied with comes before all that it was not. */
#pragma once

#include "libtrace/format/builder.h"
#include "libtrace/spool/reach.h"
#include "libtrace/spool/reader.h"

/* What a child's file says of its fork. */
struct spool_fork {
    uint64_t *cut; /* NULL if it says nothing */
    size_t lane_count;
    uint64_t lane;           /* as the header's `fork_lane` */
    uint64_t progress;       /* the sum of the cut, which orders one parent's forks */
    struct fork_point point; /* from the merge of the parent, if its file reaches the cut */
};

struct merge_job {
    struct spool_reader *reader;
    struct image_writer *image; /* it stays the caller's */
    struct fork_point *origin;  /* taken over */
    struct spool_fork **forks;  /* in any order */
    size_t fork_count;
    struct reach *reach;
    void (*tick)(void *context); /* called now and then */
    void *context;
};

bool pack_merge(const struct merge_job *job, struct error *error);
