# To redraw, in this folder: gnuplot python-pipeline-fragmentation.gp
# As PNG (or PDF): gnuplot -e "format='png'" python-pipeline-fragmentation.gp
W = 900; H = 398
if (!exists('format')) { format = 'svg' }
set encoding utf8
if (format eq 'svg') {
    set terminal svg size W, H dynamic noenhanced font 'Arial,13' background '#ffffff'
    P = 1.0
}
if (format eq 'png') {
    set terminal pngcairo size 2*W, 2*H noenhanced font 'Arial,13' background '#ffffff' \
        fontscale 1.5 linewidth 2 dashlength 1.5
    P = 2.9
}
if (format eq 'pdf') {
    set terminal pdfcairo size W/144., H/144. noenhanced font 'Arial,13' \
        background '#ffffff' fontscale 0.375 linewidth 1 dashlength 1.5
    P = 0.72
}
set output 'python-pipeline-fragmentation.' . format
data = 'python-pipeline-fragmentation.dat'
X(pixels) = pixels / real(W)
Y(pixels) = 1 - pixels / real(H)
unset key
set style fill solid noborder
set errorbars 0.8
set xtics offset 0, 0.3
set border 1 back linecolor '#9aa3ad'
set grid back linetype 1 linecolor '#e6e9ed'
set tics nomirror scale 0 textcolor '#59636e'
set multiplot

set label "python-pipeline: fragmentation at the live peak" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Shorter is better. Percentages are of the live bytes; a negative one means usable bytes that are not resident." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(143); set rmargin at screen X(669)
set tmargin at screen Y(92); set bmargin at screen Y(344)
set xrange [0:67.3363]; unset logscale x
set xtics ("0" 0, "10" 10, "20" 20, "30" 30, "40" 40, "50" 50, "60" 60)
set yrange [9.5:0.5]; unset logscale y
unset ytics
set label "heap RSS (MiB)" at screen X(406), Y(380) center front tc '#1f2328'
set label "tcmalloc" at screen X(117), Y(106) right front tc '#1f2328'
set label at screen X(130), Y(106) front point pt 11 ps 0.8*P lc '#cc79a7'
set label "4.7% internal, 20.0% external" at screen X(685), Y(106) left front tc '#1f2328'
set label "mimalloc" at screen X(117), Y(134) right front tc '#1f2328'
set label at screen X(130), Y(134) front point pt 13 ps 0.8*P lc '#009e73'
set label "7.5% internal, 29.9% external" at screen X(685), Y(134) left front tc '#1f2328'
set label "glibc" at screen X(117), Y(162) right front tc '#1f2328'
set label at screen X(130), Y(162) front point pt 5 ps 0.8*P lc '#404040'
set label "3.8% internal, 35.1% external" at screen X(685), Y(162) left front tc '#1f2328'
set label "glibc-huge" at screen X(117), Y(190) right front tc '#1f2328'
set label at screen X(130), Y(190) front point pt 4 ps 0.8*P lc '#56b4e9'
set label "3.8% internal, 39.3% external" at screen X(685), Y(190) left front tc '#1f2328'
set label "jemalloc" at screen X(117), Y(218) right front tc '#1f2328'
set label at screen X(130), Y(218) front point pt 9 ps 0.8*P lc '#e69f00'
set label "7.5% internal, 37.2% external" at screen X(685), Y(218) left front tc '#1f2328'
set label "liballoc" at screen X(117), Y(246) right front tc '#1f2328'
set label at screen X(130), Y(246) front point pt 7 ps 0.8*P lc '#0072b2'
set label "2.7% internal, 43.1% external" at screen X(685), Y(246) left front tc '#1f2328'
set label "mimalloc-huge" at screen X(117), Y(274) right front tc '#1f2328'
set label at screen X(130), Y(274) front point pt 12 ps 0.8*P lc '#999933'
set label "7.5% internal, 44.1% external" at screen X(685), Y(274) left front tc '#1f2328'
set label "mimalloc-3.4" at screen X(117), Y(302) right front tc '#1f2328'
set label at screen X(130), Y(302) front point pt 6 ps 0.8*P lc '#d55e00'
set label "7.5% internal, 59.8% external" at screen X(685), Y(302) left front tc '#1f2328'
set label "jemalloc-huge" at screen X(117), Y(330) right front tc '#1f2328'
set label at screen X(130), Y(330) front point pt 8 ps 0.8*P lc '#332288'
set label "7.5% internal, 87.5% external" at screen X(685), Y(330) left front tc '#1f2328'
set arrow from screen X(143), Y(74) to screen X(161), Y(74) nohead lw 12 dt solid lc '#dfe3e8'
set label "live" at screen X(167), Y(74) left front tc '#1f2328'
set arrow from screen X(206), Y(74) to screen X(224), Y(74) nohead lw 12 dt solid lc '#2d3b55'
set label "internal: sizes rounded up" at screen X(230), Y(74) left front tc '#1f2328'
set arrow from screen X(419), Y(74) to screen X(437), Y(74) nohead lw 12 dt solid lc '#8496b5'
set label "external: free space, metadata" at screen X(443), Y(74) left front tc '#1f2328'
set arrow from screen X(143), Y(92) to screen X(143), Y(344) nohead lw 1 dt solid lc '#59636e'
plot data index 0 using 2:1:2:3:($1-0.33):($1+0.33):4 with boxxyerror fs solid 1 noborder lc rgb variable
unset label; unset arrow

unset multiplot
unset output
