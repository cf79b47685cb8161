<?xml version="1.0" encoding="UTF-8"?>
<config>
  <luceneMatchVersion>9.0</luceneMatchVersion>
  <dataDir>${solr.data.dir:}</dataDir>

  <!-- Metacat downloads the schema as a file, so it stays one. -->
  <schemaFactory class="ClassicIndexSchemaFactory"/>

  <updateHandler class="solr.DirectUpdateHandler2">
    <!-- Workers need the log for /get and for version checks. With FSYNC, a write that Solr has accepted
         outlives a loss of power. That costs one sync for each request, however many documents it holds. -->
    <updateLog>
      <str name="dir">${solr.ulog.dir:}</str>
      <str name="syncLevel">${solr.ulog.syncLevel:FSYNC}</str>
    </updateLog>
    <autoCommit>
      <maxTime>${solr.autoCommit.maxTime:120000}</maxTime>
      <openSearcher>false</openSearcher>
    </autoCommit>
    <!-- Each write of ours says how soon it must show: a second, or longer in bulk. This is for other writers. -->
    <autoSoftCommit>
      <maxTime>${solr.autoSoftCommit.maxTime:30000}</maxTime>
    </autoSoftCommit>
  </updateHandler>

  <query>
    <maxBooleanClauses>${solr.max.booleanClauses:1024}</maxBooleanClauses>
    <filterCache size="512" autowarmCount="0"/>
    <queryResultCache size="512" autowarmCount="0"/>
    <documentCache size="512" autowarmCount="0"/>
    <enableLazyFieldLoading>true</enableLazyFieldLoading>
  </query>

  <requestDispatcher>
    <requestParsers multipartUploadLimitInKB="-1" formdataUploadLimitInKB="-1"/>
    <httpCaching never304="true"/>
  </requestDispatcher>

  <!-- Hides archived objects, unless the request replaces that filter: archived=archived:* -->
  <requestHandler name="/select" class="solr.SearchHandler">
    <lst name="defaults">
      <str name="echoParams">explicit</str>
      <int name="rows">10</int>
      <str name="df">text</str>
      <str name="archived">-archived:true</str>
    </lst>
    <lst name="appends">
      <str name="fq">{!lucene v=$archived}</str>
    </lst>
  </requestHandler>

  <requestHandler name="/select-unfiltered" class="solr.SearchHandler">
    <lst name="defaults">
      <str name="echoParams">explicit</str>
      <int name="rows">10</int>
    </lst>
  </requestHandler>

  <requestHandler name="/query" class="solr.SearchHandler">
    <lst name="defaults">
      <str name="echoParams">explicit</str>
      <str name="wt">json</str>
      <str name="indent">true</str>
      <str name="df">text</str>
    </lst>
  </requestHandler>

  <!-- /update, /get and /admin/file are built into Solr. -->
</config>
