/* Reads and appends to the pieces of a journal. Bytes beyond a piece's stated length mean nothing.
 */
#pragma once

#include "libtrace/spool/journal.h"
#include "libtrace/spool/journal_block.h"

/* Gets some records in a row, which it may change. False is a failure. */
typedef bool journal_visitor(void *context, struct journal_record *records, size_t count,
                             struct error *error);

/* Ordinals count on through these pieces. */
bool journal_read(const struct journal *journal, const struct journal_piece *pieces, size_t count,
                  journal_visitor *visit, void *context, struct error *error);

/* Into an empty table, to which more may then be added. */
bool journal_read_stacks(const struct journal *journal, struct stack_table *table,
                         struct error *error);

/* Those that the journal lacks. */
bool journal_add_stacks(struct journal *journal, struct stack_table *table, struct error *error);

struct piece_writer {
    struct journal_piece *piece;
    struct chunk_output output;
    struct block_coder *coder;
    size_t batch_count;
    struct journal_record batch[BATCH_RECORDS];
};

/* Close it only if it opened. */
bool piece_writer_open(struct piece_writer *writer, const struct journal *journal,
                       struct journal_piece *piece, struct error *error);

bool piece_writer_flush(struct piece_writer *writer, struct error *error);

/* Where to put the next record, before an advance. */
static inline struct journal_record *piece_writer_place(struct piece_writer *writer)
{
    return &writer->batch[writer->batch_count];
}

static inline bool piece_writer_advance(struct piece_writer *writer, struct error *error)
{
    return ++writer->batch_count < BATCH_RECORDS || piece_writer_flush(writer, error);
}

/* The piece's events are the caller's to count. */
static inline bool piece_writer_add(struct piece_writer *writer,
                                    const struct journal_record *record, struct error *error)
{
    *piece_writer_place(writer) = *record;
    return piece_writer_advance(writer, error);
}

/* `is_good`: nothing has failed so far. Returns whether that still holds. */
bool piece_writer_close(struct piece_writer *writer, bool is_good, struct error *error);
