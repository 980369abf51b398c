/* An image's blocks by address: as they are, and as each of its forks found them.
 *
 * A fork copies nothing. Each block bears the number of forks before its birth, and one that was
 * live at a fork is remembered when it goes. So a child may look its blocks up at any time, while
 * its parent's events still come or after their end. Counted references keep ancestors there. */
#pragma once

#include "support/key_map.h"

#include <stdbool.h>

struct heritage {
    struct key_map slots; /* of the live addresses; the builder keeps it, and reports changes */
    bool may_fork;        /* if not, no change needs reporting */
    uint32_t forks, references;
    struct heritage *parent; /* NULL unless the fork point is known */
    uint32_t parent_fork;    /* which of its forks, from 1 */
    /* Addresses whose inherited block is gone, with the number of forks before it went. */
    struct key_map disowned;
    struct living_block *living; /* by slot */
    size_t living_capacity;
    struct key_map newest_past; /* by address, an index into `past` */
    struct past_block *past;
    size_t past_count, past_capacity;
};

struct inherited_block {
    uint64_t size;
    uint32_t slot;
    uint8_t generation; /* 0 if there is no such block */
};

struct heritage *heritage_create(void);

/* NULL is allowed. */
void heritage_release(struct heritage *heritage);

/* Returns the fork's number, and takes a reference for the child. */
uint32_t heritage_fork(struct heritage *heritage);

void heritage_note_birth(struct heritage *heritage, uint32_t slot, uint64_t size);

/* For a block that left its address, and is back there unchanged. */
void heritage_note_return(struct heritage *heritage, uint32_t slot);

void heritage_note_departure(struct heritage *heritage, uint64_t address, uint32_t slot);

/* The block that the image had at this address when it began. */
struct inherited_block heritage_find(const struct heritage *heritage, uint64_t address);

/* Whether it has that block still. */
bool heritage_holds(const struct heritage *heritage, uint64_t address);

/* Gives the block up. False if it was not held. */
bool heritage_disown(struct heritage *heritage, uint64_t address);

/* Undoes that. */
void heritage_reclaim(struct heritage *heritage, uint64_t address);
