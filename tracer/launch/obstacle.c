#include "tracer/launch/obstacle.h"

#include "support/memory.h"
#include "support/process.h"
#include "tracer/filter_count.h"

#include <fcntl.h>
#include <gelf.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

static char *find_in_path(const char *command)
{
    if (strchr(command, '/'))
        return xstrdup(command);
    const char *folders = getenv("PATH");
    for (const char *folder = folders ? folders : "/bin:/usr/bin";; folder++) {
        int length = (int)strcspn(folder, ":");
        char *path = xasprintf("%.*s%s%s", length, folder, length ? "/" : "", command);
        if (access(path, X_OK) == 0)
            return path;
        free(path);
        folder += length;
        if (!*folder)
            return xstrdup(command);
    }
}

/* NULL if the file is no script. */
static char *interpreter_of(const char *path)
{
    char line[256] = "";
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return NULL;
    bool is_script = read(file, line, sizeof line - 1) > 2 && strncmp(line, "#!", 2) == 0;
    close(file);
    const char *name = line + 2 + strspn(line + 2, " \t");
    return is_script ? xasprintf("%.*s", (int)strcspn(name, " \t\n"), name) : NULL;
}

static const char *privilege_of(const char *path)
{
    struct stat status;
    struct statvfs disk;
    if (stat(path, &status) != 0 || (statvfs(path, &disk) == 0 && disk.f_flag & ST_NOSUID))
        return NULL;
    if (status.st_mode & S_ISUID && status.st_uid != getuid())
        return "is setuid";
    if (status.st_mode & S_ISGID && status.st_gid != getgid())
        return "is setgid";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities";
    return NULL;
}

struct elf_facts {
    bool is_elf, needs_loader, is_library;
    unsigned class, machine;
};

static bool has_soname(Elf *elf, const GElf_Phdr *dynamic)
{
    Elf_Data *data =
        elf_getdata_rawchunk(elf, (int64_t)dynamic->p_offset, dynamic->p_filesz, ELF_T_DYN);
    GElf_Dyn entry;
    for (int i = 0; data && gelf_getdyn(data, i, &entry); i++) {
        if (entry.d_tag == DT_SONAME)
            return true;
    }
    return false;
}

static struct elf_facts read_elf(const char *path)
{
    struct elf_facts facts = {0};
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return facts;
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(file, ELF_C_READ, NULL);
    GElf_Ehdr header;
    if (elf && gelf_getehdr(elf, &header)) {
        facts = (struct elf_facts){
            .is_elf = true, .class = header.e_ident[EI_CLASS], .machine = header.e_machine};
        GElf_Phdr segment;
        for (int i = 0; i < header.e_phnum && gelf_getphdr(elf, i, &segment); i++) {
            facts.needs_loader |= segment.p_type == PT_INTERP;
            facts.is_library |= segment.p_type == PT_DYNAMIC && has_soname(elf, &segment);
        }
    }
    elf_end(elf);
    close(file);
    return facts;
}

static const char *flaw_of(const char *path)
{
    struct elf_facts program = read_elf(path);
    struct elf_facts own = read_elf("/proc/self/exe");
    /* The loader itself, run as a program, is a library that needs no loader. */
    if (program.is_elf && !program.needs_loader && !program.is_library)
        return "is statically linked";
    if (program.is_elf && own.is_elf &&
        (program.class != own.class || program.machine != own.machine))
        return "is built for another architecture";
    return privilege_of(path);
}

char *find_preload_obstacle(const char *command)
{
    char *path = find_in_path(command);
    char *interpreter = interpreter_of(path);
    const char *program = interpreter ? interpreter : path;
    const char *flaw = flaw_of(program);
    char *sentence =
        flaw ? xasprintf("%s %s, so the tracer cannot be preloaded into it", program, flaw) : NULL;
    free(interpreter);
    free(path);
    return sentence;
}

/* Each call fails, on a path that is none; it only must not kill. */
static _Noreturn void try_optional_calls(void)
{
    prctl(PR_SET_DUMPABLE, 0);
    unsigned char state;
    bool failed = mincore(NULL, 1, &state) != 0 && mkdir("", 0) != 0 && chmod("", 0) != 0 &&
                  lchown("", 0, 0) != 0 && rmdir("") != 0;
    _exit(!failed);
}

uint64_t count_safe_filters(void)
{
    uint64_t filters = count_seccomp_filters();
    pid_t child = filters == 0 || filters == UNKNOWN_FILTERS ? -1 : fork();
    if (child == 0)
        try_optional_calls();
    return child > 0 && process_wait(child, 0).status == 0 ? filters : 0;
}
