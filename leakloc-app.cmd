@echo off
rem A double click installs leakloc if need be, and opens its app in the browser.
setlocal
set PYTHON=py -3
%PYTHON% --version >nul 2>nul || set PYTHON=python
%PYTHON% --version >nul 2>nul || goto no_python
%PYTHON% "%~dp0scripts\app.py" %* || pause
exit /b

:no_python
echo leakloc needs Python 3.11 or later. Install it from python.org/downloads, then try again.
echo leakloc demande Python 3.11 ou plus. Installez-le depuis python.org/downloads, puis recommencez.
pause
