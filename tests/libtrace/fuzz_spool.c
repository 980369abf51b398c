#include "libtrace/follow/window.h"
#include "libtrace/spool/pack.h"
#include "support/memory.h"
#include "tests/libtrace/fuzz.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Parts of files: a name that ends in NUL, the offset and the length in two bytes each, and the
 * bytes. */
static void unfold_spool(int folder, struct cursor input, bool has_journal)
{
    const char *const journal = SPOOL_JOURNAL "/";
    for (const uint8_t *end; (end = memchr(input.next, 0, cursor_left(&input)));) {
        const char *name = (const char *)cursor_take(&input, (size_t)(end - input.next) + 1).next;
        const uint8_t *place = cursor_take(&input, 4).next;
        struct cursor part =
            cursor_take(&input, input.failed ? 0 : load_little_endian(place + 2, 2));
        if (input.failed)
            return;
        bool is_in_journal = has_journal && strncmp(name, journal, strlen(journal)) == 0;
        if (strchr(is_in_journal ? name + strlen(journal) : name, '/'))
            continue;
        int file = openat(folder, name, O_RDWR | O_CREAT, 0600);
        if (file < 0)
            continue;
        static uint8_t whole[1 << 17];
        pwrite(file, part.next, cursor_left(&part), (off_t)load_little_endian(place, 2));
        if (is_in_journal && strcmp(name + strlen(journal), JOURNAL_FOLLOWER) != 0) {
            size_t size = (size_t)pread(file, whole, sizeof whole, 0);
            mend_checksums(whole, 0, size);
            pwrite(file, whole, size, 0);
        }
        close(file);
    }
}

static void ignore_sentence(const char *sentence)
{
    (void)sentence;
}

static void ignore_progress(double fraction)
{
    (void)fraction;
}

static void pack_and_read(const char *spool)
{
    char *file = NULL;
    size_t file_size = 0;
    FILE *stream = open_memstream(&file, &file_size);
    struct trace_writer *writer = trace_writer_on_stream(stream);
    struct pack_listener listener = {ignore_progress, ignore_sentence};
    struct error error = {{0}};
    if (!pack_spool(spool, writer, &listener, &(struct pack_summary){0}, &error))
        trace_writer_discard(writer);
    else if (trace_writer_commit(writer, &error))
        read_trace(file, file_size, &error);
    fclose(stream);
    free(file);
}

/* With a budget that nothing fits, so that every kind of thinning runs. */
static void follow_once(const char *spool)
{
    struct store store = {.spool = spool, .warning = ignore_sentence, .has_reserve = true};
    struct window window = {.store = &store, .rules = {.length = 1, .max_bytes = 8}};
    if (store_open(&store, &(struct error){{0}})) {
        struct horizon now = horizon_now();
        for (size_t i = 0; i < store.listing.entry_count; i++)
            store.images[i].has_more = true;
        while (store_take_in(&store, now, true))
            continue;
        store_return_room(&store);
        window_tend(&window, now.time, true);
    }
    store_close(&store);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void fuzz_spool(const uint8_t *data, size_t size, bool has_journal)
{
    const char *parent = getenv("TMPDIR");
    char *spool = xasprintf("%s/fuzz-XXXXXX", parent ? parent : "/tmp");
    require(mkdtemp(spool), "a folder is made");
    int folder = open(spool, O_RDONLY | O_DIRECTORY);
    if (has_journal)
        mkdirat(folder, SPOOL_JOURNAL, 0700);
    unfold_spool(folder, (struct cursor){data, data + size, false}, has_journal);
    close(folder);
    pack_and_read(spool);
    if (has_journal) {
        follow_once(spool);
        pack_and_read(spool);
    }
    nftw(spool, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    free(spool);
}
