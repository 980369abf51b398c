/* A journal's calls, to the columns of a chunk and back. Blocks keep their addresses, so a call can
 * be left out without renaming any other, and each chunk decodes alone. */
#pragma once

#include "libtrace/format/builder.h"
#include "libtrace/format/chunk.h"

struct journal_record {
    /* Times never go back. A realloc has a CALL_REALLOC_BEGIN only if other calls lie between. */
    struct trace_call call;
    uint64_t position;   /* in the spool's file, by which a fork's cut is found at any later time */
    uint64_t ordinal;    /* the events before it in its piece, with those that thinning left out */
    bool is_second_half; /* it completes a CALL_REALLOC_BEGIN */
};

static inline bool call_failed(const struct trace_call *call)
{
    bool frees = call->kind == CALL_REALLOC && call->old_address && call->size == 0;
    return call->kind <= CALL_REALLOC && !call->address && !frees;
}

/* Whether a trace counts it. */
static inline bool call_is_event(const struct trace_call *call)
{
    return call->kind <= CALL_FREE && !call_failed(call);
}

/* For one direction only. */
struct block_coder;

struct block_coder *block_coder_create(void);
void block_coder_free(struct block_coder *coder);

enum {
    BATCH_RECORDS = 256 /* stay in the first-level cache */
};

/* True if the block is then full. Only a block's last batch may have under BATCH_RECORDS. */
bool block_encode(struct block_coder *coder, const struct journal_record *records, size_t count);

/* Puts the block into the output's payload, and begins another. False if it was empty. */
bool block_flush(struct block_coder *coder, struct chunk_output *output);

bool block_load(struct block_coder *coder, struct cursor *payload, struct error *error);

/* Takes up to `*count` records, and sets that to how many; 0 at the block's end. */
bool block_decode(struct block_coder *coder, struct journal_record *records, size_t *count,
                  struct error *error);
