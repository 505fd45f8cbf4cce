# Attaches mapping.sr's object on an arm64 kernel, fires it, and checks what it saw.
# This is Perl because Debian has that for arm64, and it can make system calls; bpftool attaches no kprobe.
use strict;
use warnings;

my ($IOCTL, $MMAP, $PERF_EVENT_OPEN, $BPF) = (29, 222, 241, 280);
my ($BPF_OBJ_GET, $PERF_EVENT_IOC_SET_BPF, $EBADF) = (7, 0x40042408, 9);
my $pins = '/sys/fs/bpf';

sub checked { $_[0] >= 0 or die "$_[1]: $!\n"; $_[0] }

sub attach {
    my ($name, $on_return) = @_;
    my ($path, $function) = ("$pins/programs/$name", 'ksys_mmap_pgoff');
    my $pin = pack 'p x8', $path;
    my $program = checked(syscall($BPF, $BPF_OBJ_GET, $pin, length $pin), $path);
    my $kprobes = `cat /sys/bus/event_source/devices/kprobe/type`;
    # struct perf_event_attr: type, size, config, and config1 at offset 56.
    my $attributes = pack 'L L Q x40 p x64', $kprobes, 128, $on_return, $function;
    my $event = checked(syscall($PERF_EVENT_OPEN, $attributes, -1, 0, -1, 0), $function);
    checked(syscall($IOCTL, $event, $PERF_EVENT_IOC_SET_BPF, $program), $name);
}

system('bpftool', qw(prog loadall), $ARGV[0], "$pins/programs", 'pinmaps', "$pins/maps") == 0 or die;
attach('entered', 0);
attach('left', 1);

my @arguments = (0x12345 << 20, 0x5000, 3, 2, 777);
syscall($MMAP, @arguments, 0xb000);

# The function takes the offset in pages.
my $expected = join ' ', @arguments, 0xb, $EBADF;
my $seen = join ' ', `bpftool map dump pinned $pins/maps/seen` =~ /"value": (\d+)/g;
$seen eq $expected or die "expected $expected\nbut saw  $seen\n";
print "ok: arm64 arguments and result: $seen\n";
