#include "libtrace/spool/journal_piece.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#define MISMATCH "a journal does not match its index"

enum {
    CHUNK_CALLS = 16
};

typedef bool chunk_visitor(void *context, uint32_t type, struct cursor *payload,
                           struct error *error);

static bool read_chunks(const struct journal *journal, const struct journal_piece *piece,
                        chunk_visitor *visit, void *context, struct error *error)
{
    if (piece->bytes == 0)
        return true;
    int file = journal_open_piece(journal, piece->number, O_RDONLY, error);
    if (file < 0)
        return false;
    struct buffer payload = {0};
    struct chunk chunk = {0};
    bool done = true;
    for (uint64_t offset = 0; done && offset < piece->bytes; offset = chunk_end(&chunk)) {
        done = (chunk_read_header(file, offset, &chunk, error) &&
                chunk_read_payload(file, &chunk, &payload, error)) ||
               fail_within(error, "the journal's %s.%" PRIu64, journal->name, piece->number);
        struct cursor cursor = buffer_cursor(&payload);
        done = done && visit(context, chunk.type, &cursor, error);
    }
    buffer_free(&payload);
    close(file);
    return done;
}

struct reading {
    struct block_coder *coder;
    uint64_t events_before, records_left; /* of the piece */
    journal_visitor *visit;
    void *context;
};

static bool visit_calls(void *context, uint32_t type, struct cursor *payload, struct error *error)
{
    struct reading *reading = context;
    if (type != CHUNK_CALLS)
        return true;
    if (!block_load(reading->coder, payload, error))
        return false;
    struct journal_record records[BATCH_RECORDS];
    for (size_t count = BATCH_RECORDS; count == BATCH_RECORDS;) {
        if (!block_decode(reading->coder, records, &count, error))
            return false;
        if (__builtin_sub_overflow(reading->records_left, count, &reading->records_left))
            return fail_with(error, MISMATCH);
        for (size_t i = 0; i < count; i++)
            records[i].ordinal += reading->events_before;
        if (!reading->visit(reading->context, records, count, error))
            return false;
    }
    return true;
}

bool journal_read(const struct journal *journal, const struct journal_piece *pieces, size_t count,
                  journal_visitor *visit, void *context, struct error *error)
{
    if (count == 0)
        return true;
    struct reading reading = {.coder = block_coder_create(), .visit = visit, .context = context};
    bool done = true;
    for (size_t i = 0; done && i < count; i++) {
        reading.records_left = pieces[i].records;
        done = read_chunks(journal, &pieces[i], visit_calls, &reading, error) &&
               (!reading.records_left || fail_with(error, MISMATCH));
        reading.events_before += pieces[i].events;
    }
    block_coder_free(reading.coder);
    return done;
}

static bool visit_stacks(void *table, uint32_t type, struct cursor *payload, struct error *error)
{
    if (type == CHUNK_MODULE)
        return stack_table_read_module(table, payload, error);
    ZSTD_DCtx *decompressor = NULL;
    bool done =
        type != CHUNK_STACKS || stack_table_read_stacks(table, payload, &decompressor, error);
    ZSTD_freeDCtx(decompressor);
    return done;
}

bool journal_read_stacks(const struct journal *journal, struct stack_table *table,
                         struct error *error)
{
    bool done = read_chunks(journal, &journal->stacks, visit_stacks, table, error);
    stack_table_index(table);
    return done;
}

bool journal_add_stacks(struct journal *journal, struct stack_table *table, struct error *error)
{
    struct piece_writer writer;
    if (table->modules_written == table->module_count && table->nodes_written == table->node_count)
        return true;
    return piece_writer_open(&writer, journal, &journal->stacks, error) &&
           piece_writer_close(&writer, stack_table_write(table, &writer.output, 0, error), error);
}

bool piece_writer_open(struct piece_writer *writer, const struct journal *journal,
                       struct journal_piece *piece, struct error *error)
{
    int file = journal_open_piece(journal, piece->number, O_WRONLY | O_CREAT, error);
    if (file < 0)
        return false;
    FILE *stream = ftruncate(file, (off_t)piece->bytes) == 0 ? fdopen(file, "a") : NULL;
    if (!stream) {
        error_format_errno(error, "cannot write the journal");
        close(file);
        return false;
    }
    *writer = (struct piece_writer){
        .piece = piece,
        .output = {.stream = stream,
                   .offset = piece->bytes,
                   .compressor = ZSTD_createCCtx(),
                   .is_hasty = true},
        .coder = block_coder_create(),
    };
    return true;
}

static bool write_block(struct piece_writer *writer, struct error *error)
{
    return !block_flush(writer->coder, &writer->output) ||
           chunk_write(&writer->output, (enum chunk_type)CHUNK_CALLS, 0, error) ||
           fail_errno(error, "cannot write the journal");
}

bool piece_writer_flush(struct piece_writer *writer, struct error *error)
{
    size_t count = writer->batch_count;
    writer->batch_count = 0;
    if (writer->piece->records == 0 && count)
        writer->piece->first_time = writer->batch[0].call.time;
    writer->piece->records += count;
    return !block_encode(writer->coder, writer->batch, count) || write_block(writer, error);
}

bool piece_writer_close(struct piece_writer *writer, bool is_good, struct error *error)
{
    is_good = is_good && piece_writer_flush(writer, error) && write_block(writer, error);
    if (fclose(writer->output.stream) != 0 && is_good)
        is_good = fail_errno(error, "cannot write the journal");
    writer->piece->bytes = writer->output.offset;
    chunk_output_free(&writer->output);
    block_coder_free(writer->coder);
    return is_good;
}
