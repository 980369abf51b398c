#include "libtrace/format/columns.h"

#include "support/units.h"

_Static_assert(COLUMNS_MAX_RECORDS * 2 * NUMBER_MAX_BYTES <= COLUMN_MAX_SIZE, "any column fits");

static void end_thread_run(struct column_encoder *encoder)
{
    if (encoder->thread.length == 0)
        return;
    buffer_put_number(&encoder->columns[COLUMN_THREADS], encoder->thread.value);
    buffer_put_number(&encoder->columns[COLUMN_THREADS], encoder->thread.length);
}

static void end_time_run(struct column_encoder *encoder)
{
    if (encoder->ticks.length == 0)
        return;
    buffer_put_number(&encoder->columns[COLUMN_TIMES],
                      encoder->ticks.value - encoder->ticks_written);
    buffer_put_number(&encoder->columns[COLUMN_TIMES], encoder->ticks.length);
    encoder->ticks_written = encoder->ticks.value;
}

static void encode_inherited(struct column_encoder *encoder, const struct trace_event *event)
{
    struct buffer *column = &encoder->columns[COLUMN_INHERITED];
    buffer_put_number(column, event->generation);
    if (!event->generation)
        return;
    buffer_put_number(column, zigzag((uint64_t)event->inherited_slot - encoder->inherited_slot));
    buffer_put_number(column, event->old_size);
    encoder->inherited_slot = event->inherited_slot;
}

void column_encoder_add(struct column_encoder *encoder, const struct trace_event *event,
                        uint64_t ticks)
{
    if (event->thread != encoder->thread.value) {
        end_thread_run(encoder);
        encoder->thread = (struct run){event->thread, 0};
    }
    if (ticks != encoder->ticks.value) {
        end_time_run(encoder);
        encoder->ticks = (struct run){ticks, 0};
    }
    encoder->thread.length++;
    encoder->ticks.length++;
    encoder->count++;

    struct buffer *columns = encoder->columns;
    enum trace_kind kind = event->kind;
    buffer_put_number(&columns[COLUMN_KINDS], kind);
    if (trace_kind_has_old_block(kind)) {
        buffer_put_number(&columns[COLUMN_SLOTS], zigzag((uint64_t)event->slot - encoder->slot));
        encoder->slot = event->slot;
    } else if (trace_kind_may_inherit(kind)) {
        encode_inherited(encoder, event);
    }
    if (event->unused_kib) {
        buffer_put_number(&columns[COLUMN_UNUSED], encoder->count - encoder->count_at_unused);
        buffer_put_number(&columns[COLUMN_UNUSED], event->unused_kib);
        encoder->count_at_unused = encoder->count;
    }
    if (trace_kind_has_size(kind)) {
        buffer_put_number(&columns[COLUMN_SIZES], event->size);
        buffer_put_number(&columns[COLUMN_STACKS], event->stack);
        encoder->has_stacks |= event->stack != 0;
        if (kind == TRACE_ALIGNED)
            buffer_put_number(&columns[COLUMN_ALIGNMENTS], event->alignment_log2);
    }
}

void column_encoder_flush(struct column_encoder *encoder, struct chunk_output *output)
{
    end_thread_run(encoder);
    end_time_run(encoder);
    if (!encoder->has_stacks)
        encoder->columns[COLUMN_STACKS].size = 0;
    buffer_put_number(&output->payload, encoder->count);
    struct column_encoder empty = {0};
    for (int i = 0; i < COLUMN_COUNT; i++) {
        chunk_put_column(output, &encoder->columns[i]);
        empty.columns[i] = encoder->columns[i];
    }
    *encoder = empty;
}

void column_encoder_free(struct column_encoder *encoder)
{
    for (int i = 0; i < COLUMN_COUNT; i++)
        buffer_free(&encoder->columns[i]);
}

bool columns_take_count(struct cursor *payload, uint64_t *count, struct error *error)
{
    *count = cursor_number(payload);
    return (*count > 0 && *count <= COLUMNS_MAX_RECORDS) ||
           fail_with(error, "a chunk's number of records is not within the limit of 1 to %s",
                     format_count(COLUMNS_MAX_RECORDS).text);
}

static void find_next_unused(struct column_decoder *decoder)
{
    struct cursor *column = &decoder->columns[COLUMN_UNUSED];
    decoder->until_unused = cursor_left(column) ? cursor_number(column) : UINT64_MAX;
}

bool column_decoder_load(struct column_decoder *decoder, uint32_t version, struct cursor *payload,
                         ZSTD_DCtx **decompressor, struct error *error)
{
    if (!columns_take_count(payload, &decoder->left, error))
        return false;
    decoder->has_inherited = version >= 2;
    for (int i = 0; i < COLUMN_COUNT; i++) {
        bool is_stored = i < COLUMN_INHERITED || decoder->has_inherited;
        if (is_stored && !chunk_take_column(payload, decompressor, &decoder->storage[i], error))
            return false;
        decoder->columns[i] = buffer_cursor(&decoder->storage[i]);
    }
    decoder->slot = decoder->inherited_slot = 0;
    decoder->thread = decoder->ticks = (struct run){0};
    find_next_unused(decoder);
    decoder->has_stacks = decoder->storage[COLUMN_STACKS].size > 0;
    return true;
}

/* Out of range, a value stays out of range for the checks that follow. */
static uint32_t clamp_to_32_bits(uint64_t value)
{
    return value < UINT32_MAX ? (uint32_t)value : UINT32_MAX;
}

static void decode_inherited(struct column_decoder *decoder, struct trace_event *event)
{
    struct cursor *column = &decoder->columns[COLUMN_INHERITED];
    event->generation = (uint8_t)cursor_number_to(column, UINT8_MAX);
    if (!event->generation)
        return;
    decoder->inherited_slot += unzigzag(cursor_number(column));
    event->inherited_slot = clamp_to_32_bits(decoder->inherited_slot);
    event->old_size = cursor_number(column);
}

static void decode_event(struct column_decoder *decoder, struct trace_event *event)
{
    struct cursor *columns = decoder->columns;
    /* A run of length 0 wraps round, and is caught when the chunk ends before it. */
    if (decoder->thread.length-- == 0) {
        decoder->thread.value = cursor_number_to(&columns[COLUMN_THREADS], UINT32_MAX);
        decoder->thread.length = cursor_number(&columns[COLUMN_THREADS]) - 1;
    }
    if (decoder->ticks.length-- == 0) {
        decoder->ticks.value += cursor_number(&columns[COLUMN_TIMES]);
        decoder->ticks.length = cursor_number(&columns[COLUMN_TIMES]) - 1;
    }
    uint64_t kind = cursor_number(&columns[COLUMN_KINDS]);
    *event = (struct trace_event){
        .time = decoder->ticks.value,
        .thread = (uint32_t)decoder->thread.value,
        .kind = kind < UINT8_MAX ? (uint8_t)kind : UINT8_MAX,
    };
    if (trace_kind_has_old_block(event->kind)) {
        decoder->slot += unzigzag(cursor_number(&columns[COLUMN_SLOTS]));
        event->slot = clamp_to_32_bits(decoder->slot);
    } else if (trace_kind_may_inherit(event->kind) && decoder->has_inherited) {
        decode_inherited(decoder, event);
    }
    if (--decoder->until_unused == 0) {
        event->unused_kib = (uint32_t)cursor_number_to(&columns[COLUMN_UNUSED], UINT32_MAX);
        find_next_unused(decoder);
    }
    if (trace_kind_has_size(event->kind)) {
        event->size = cursor_number(&columns[COLUMN_SIZES]);
        if (decoder->has_stacks)
            event->stack = clamp_to_32_bits(cursor_number(&columns[COLUMN_STACKS]));
        if (event->kind == TRACE_ALIGNED)
            event->alignment_log2 = (uint8_t)cursor_number_to(&columns[COLUMN_ALIGNMENTS], 63);
    }
}

bool column_decoder_take(struct column_decoder *decoder, struct trace_event *events, size_t count,
                         struct error *error)
{
    for (size_t i = 0; i < count; i++)
        decode_event(decoder, &events[i]);
    decoder->left -= count;

    bool is_sound = decoder->left > 0 || (decoder->thread.length | decoder->ticks.length) == 0;
    for (int i = 0; i < COLUMN_COUNT; i++) {
        const struct cursor *column = &decoder->columns[i];
        is_sound &= !column->failed && (decoder->left > 0 || cursor_left(column) == 0);
    }
    return is_sound || fail_with(error, "a chunk's columns do not match its records");
}

void column_decoder_free(struct column_decoder *decoder)
{
    for (int i = 0; i < COLUMN_COUNT; i++)
        buffer_free(&decoder->storage[i]);
}
