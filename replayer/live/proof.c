#include "replayer/live/proof.h"

#include "replayer/live/witness.h"
#include "support/cleanup.h"
#include "support/kernel_file.h"
#include "support/locate.h"
#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

struct stray {
    char *program, *supplier;
};

/* A copy, as our own files may lie where the server's user cannot go. */
static bool place_witness(const char *original, const char *folder, const char *path)
{
    struct statvfs disk;
    if (statvfs(folder, &disk) == 0 && disk.f_flag & ST_NOEXEC)
        return symlink(original, path) == 0;
    int from = open(original, O_RDONLY | O_CLOEXEC);
    if (from < 0)
        return false;
    int to = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0700);
    ssize_t copied = -1;
    while (to >= 0 && (copied = sendfile(to, from, NULL, INT_MAX)) > 0) {
    }
    bool ok = copied == 0 && fchmod(to, 0555) == 0;
    close(from);
    if (to >= 0)
        close(to);
    return ok;
}

/* Neither folder can be listed, so only those who are told the inner one's name find the log. */
bool proof_open(struct proof *proof, struct error *error)
{
    *proof = (struct proof){0};
    char *original = locate_own_file(WITNESS_LIBRARY, error);
    if (!original)
        return false;
    /* $TMPDIR is often closed to other users. */
    proof->folder = scratch_folder_create(access("/tmp", W_OK) == 0 ? "/tmp" : NULL, error);
    if (!proof->folder) {
        free(original);
        return false;
    }
    char *inner = xasprintf("%s/XXXXXX", proof->folder);
    bool ok = mkdtemp(inner) != NULL;
    char *log = xasprintf("%s/" WITNESS_LOG, inner);
    proof->witness = xasprintf("%s/" WITNESS_LIBRARY, inner);
    int descriptor = ok ? open(log, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : -1;
    proof->log = descriptor < 0 ? NULL : fdopen(descriptor, "r");
    ok = proof->log && fchmod(descriptor, 0622) == 0 &&
         place_witness(original, inner, proof->witness) && chmod(inner, 0711) == 0 &&
         chmod(proof->folder, 0711) == 0;
    if (!ok)
        error_format_errno(error, "cannot put %s into %s", WITNESS_LIBRARY, proof->folder);
    free(log);
    free(inner);
    free(original);
    return ok;
}

static void forget_run(struct proof *proof)
{
    for (size_t i = 0; i < proof->stray_count; i++) {
        free(proof->strays[i].program);
        free(proof->strays[i].supplier);
    }
    proof->stray_count = 0;
    key_map_free(&proof->stray_of_pid);
    proof->stray_of_pid = (struct key_map){0};
}

void proof_close(struct proof *proof)
{
    forget_run(proof);
    if (proof->log)
        fclose(proof->log);
    scratch_folder_remove(proof->folder);
    free(proof->strays);
    free(proof->witness);
    *proof = (struct proof){0};
}

bool proof_begin_run(struct proof *proof, const char *library, struct error *error)
{
    forget_run(proof);
    proof->library = library;
    proof->read_to = 0;
    return (fflush(proof->log) == 0 && ftruncate(fileno(proof->log), 0) == 0) ||
           fail_errno(error, "cannot write in %s", proof->folder);
}

static bool is_same_file(const char *path, const char *other_path)
{
    struct stat file;
    struct stat other;
    return strcmp(path, other_path) == 0 ||
           (stat(path, &file) == 0 && stat(other_path, &other) == 0 &&
            file.st_dev == other.st_dev && file.st_ino == other.st_ino);
}

/* From 1; 0 if the program is none. */
static uint32_t find_stray(const struct proof *proof, const char *program)
{
    for (uint32_t i = 0; i < proof->stray_count; i++) {
        if (strcmp(proof->strays[i].program, program) == 0)
            return i + 1;
    }
    return 0;
}

static uint32_t add_stray(struct proof *proof, const char *program, const char *supplier)
{
    uint32_t known = find_stray(proof, program);
    if (known)
        return known;
    proof->strays =
        xgrow(proof->strays, &proof->stray_capacity, proof->stray_count + 1, sizeof *proof->strays);
    proof->strays[proof->stray_count++] = (struct stray){xstrdup(program), xstrdup(supplier)};
    return (uint32_t)proof->stray_count;
}

static bool read_path(FILE *log, char **path, size_t *room)
{
    ssize_t length = getdelim(path, room, '\0', log);
    return length > 0 && (*path)[length - 1] == '\0';
}

static void read_testimonies(struct proof *proof)
{
    char *program = NULL;
    char *supplier = NULL;
    size_t rooms[2] = {0};
    pid_t process;
    fseeko(proof->log, proof->read_to, SEEK_SET);
    while (fread(&process, sizeof process, 1, proof->log) == 1 &&
           read_path(proof->log, &program, &rooms[0]) &&
           read_path(proof->log, &supplier, &rooms[1])) {
        proof->read_to = ftello(proof->log);
        key_map_put(&proof->stray_of_pid, (uint64_t)process,
                    is_same_file(supplier, proof->library) ? 0
                                                           : add_stray(proof, program, supplier));
    }
    free(program);
    free(supplier);
}

static char *describe_stray(const struct stray *stray)
{
    const char *name = basename(stray->program);
    if (strcmp(stray->program, stray->supplier) == 0)
        return xasprintf("%s has a malloc of its own, which wins over any preload", name);
    if (*stray->supplier)
        return xasprintf("%s takes its malloc from %s", name, stray->supplier);
    return xasprintf("%s takes its malloc from glibc, as when its user may not read the library",
                     name);
}

enum reach {
    REACH_GONE,
    REACH_HIDDEN,
    REACH_NO_LIBC, /* static, or still being loaded: preloads come before libc */
    REACH_MISSED,
    REACH_WITNESSED,
};

static enum reach find_reach(pid_t process)
{
    char *path = xasprintf("/proc/%d/maps", process);
    FILE *maps = fopen(path, "re");
    enum reach reach = !maps && (errno == EACCES || errno == EPERM) ? REACH_HIDDEN : REACH_GONE;
    free(path);
    if (!maps)
        return reach;
    char *line = NULL;
    bool has_libc = false;
    for (size_t room = 0; reach != REACH_WITNESSED && getline(&line, &room, maps) > 0;) {
        has_libc |= strstr(line, "/libc.") || strstr(line, "/libc-") || strstr(line, "/ld-musl");
        /* The list of a process that ends meanwhile is cut short of its stack. */
        if (strstr(line, "[stack]"))
            reach = has_libc ? REACH_MISSED : REACH_NO_LIBC;
        if (strstr(line, "/" WITNESS_LIBRARY))
            reach = REACH_WITNESSED;
    }
    free(line);
    fclose(maps);
    return reach;
}

/* NULL if it is too early to tell. */
static const char *cause_of_miss(pid_t process, enum reach reach)
{
    if (reach == REACH_HIDDEN)
        return "is setuid or another user's, and only root may look into it";
    const char *cause =
        reach == REACH_MISSED ? "was started without the preload, or cannot load it" : NULL;
    char *path = xasprintf("/proc/%d/auxv", process);
    FILE *file = fopen(path, "re");
    free(path);
    unsigned long entry[2];
    while (file && fread(entry, sizeof entry, 1, file) == 1) {
        if (entry[0] == AT_BASE && entry[1] == 0)
            cause = "is statically linked, and takes no preload";
        if (entry[0] == AT_SECURE && entry[1] != 0)
            cause = "is setuid, setgid or has file capabilities, and takes no preload";
    }
    if (file)
        fclose(file);
    return cause;
}

char *proof_doubt_running(struct proof *proof, pid_t process)
{
    enum reach reach = find_reach(process);
    if (reach == REACH_WITNESSED) {
        /* By its program, as a forked process gives no testimony of its own. */
        char link[32];
        char program[PATH_MAX] = "";
        snprintf(link, sizeof link, "/proc/%d/exe", process);
        read_testimonies(proof);
        uint32_t stray =
            readlink(link, program, sizeof program - 1) > 0 ? find_stray(proof, program) : 0;
        return stray ? describe_stray(&proof->strays[stray - 1]) : NULL;
    }
    struct kernel_file name;
    if (reach == REACH_GONE || !kernel_file_read(&name, "/proc/%d/comm", process))
        return NULL;
    const char *cause = cause_of_miss(process, reach);
    return cause ? xasprintf("%.*s %s", (int)strcspn(name.text, "\n"), name.text, cause) : NULL;
}

char *proof_doubt_ended(struct proof *proof, pid_t process, const char *name)
{
    read_testimonies(proof);
    uint32_t stray = key_map_get(&proof->stray_of_pid, (uint64_t)process);
    if (stray == KEY_MAP_ABSENT)
        return xasprintf("%s takes no preload, as when it is static or setuid", name);
    return stray ? describe_stray(&proof->strays[stray - 1]) : NULL;
}
